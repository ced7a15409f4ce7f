<Lems>
  <Target component="sim"/>
  <Include file="Cells.xml"/> <Include file="Networks.xml"/> <Include file="Simulation.xml"/>
  <ComponentType name="slowTime" extends="baseVoltageDepTime">
    <Constant name="MS" dimension="time" value="1ms"/> <Constant name="MV" dimension="voltage" value="1mV"/>
    <Dynamics>
      <ConditionalDerivedVariable name="t" exposure="t" dimension="time">
        <Case condition="v / MV .lt. -60" value="20 * MS"/> <Case value="MS * (5 + 15 * exp(-(v / MV + 60) / 9))"/>
      </ConditionalDerivedVariable>
    </Dynamics>
  </ComponentType>
  <ionChannelPassive id="leak" conductance="1pS"/>
  <ionChannelHH id="slow" conductance="1pS">
    <gateHHtauInf id="m" instances="2">
      <q10Settings type="q10ExpTemp" q10Factor="2" experimentalTemp="22degC"/>
      <timeCourse type="slowTime"/> <steadyState type="HHSigmoidVariable" rate="1" midpoint="-40mV" scale="8mV"/>
    </gateHHtauInf>
  </ionChannelHH>
  <ionChannelKS id="two" conductance="1pS">
    <gateKS id="n" instances="1">
      <closedState id="shut"/> <openState id="open"/>
      <forwardTransition from="shut" to="open"><rate type="HHExpRate" rate="1per_ms" midpoint="0mV" scale="30mV"/></forwardTransition>
      <reverseTransition from="shut" to="open"><rate type="HHExpRate" rate="1per_ms" midpoint="0mV" scale="-30mV"/></reverseTransition>
    </gateKS>
  </ionChannelKS>
  <decayingPoolConcentrationModel id="pool" ion="ca" restingConc="1e-4mM" decayConstant="30ms" shellThickness="0.2um"/>
  <cell id="stick">
    <notes>A soma and one dendrite.</notes>
    <morphology id="shape">
      <segment id="0"><proximal x="0" y="0" z="0" diameter="12"/><distal x="12" y="0" z="0" diameter="12"/></segment>
      <segment id="1"><parent segment="0"/><proximal x="12" y="0" z="0" diameter="2"/><distal x="90" y="0" z="0" diameter="1"/></segment>
      <segment id="2"><parent segment="1" fractionAlong="1"/><distal x="200" y="0" z="0" diameter="1"/></segment>
      <segmentGroup id="dendrite" neuroLexId="sao864921383">
        <property tag="numberInternalDivisions" value="3"/> <member segment="1"/> <member segment="2"/>
        <inhomogeneousParameter id="far" variable="p" metric="Path Length from root"/>
      </segmentGroup>
    </morphology>
    <biophysicalProperties id="b">
      <membraneProperties>
        <channelDensity id="l" ionChannel="leak" condDensity="0.1mS_per_cm2" erev="-60mV" ion="non_specific"/>
        <channelDensityNernst id="c" ionChannel="slow" condDensity="0.01mS_per_cm2" ion="ca"/>
        <channelDensityNonUniform id="k" ionChannel="two" erev="-80mV" ion="k">
          <variableParameter parameter="condDensity" segmentGroup="dendrite">
            <inhomogeneousValue inhomogeneousParameter="far" value="p / 100"/>
          </variableParameter>
        </channelDensityNonUniform>
        <spikeThresh value="-55mV"/> <specificCapacitance value="1uF_per_cm2"/> <initMembPotential value="-65mV"/>
      </membraneProperties>
      <intracellularProperties>
        <species id="ca" ion="ca" concentrationModel="pool" initialConcentration="1e-4mM" initialExtConcentration="2mM"/>
        <resistivity value="150ohm_cm"/>
      </intracellularProperties>
    </biophysicalProperties>
  </cell>
  <iafRefCell id="pacer" C="50pF" leakConductance="10nS" leakReversal="-40mV" thresh="-50mV" reset="-70mV" refract="2ms"/>
  <expTwoSynapse id="ampa" gbase="1nS" erev="0mV" tauRise="0.5ms" tauDecay="3ms"/>
  <gapJunction id="gap" conductance="0.1nS"/>
  <sineGenerator id="wave" phase="0" delay="1ms" duration="30ms" amplitude="5pA" period="10ms"/>
  <network id="net" type="networkWithTemperature" temperature="32degC">
    <population id="pacers" component="pacer" size="2"/>
    <population id="sticks" component="stick" type="populationList"><instance id="3"/><instance id="7"/></population>
    <projection id="drive" presynapticPopulation="pacers" postsynapticPopulation="sticks" synapse="ampa">
      <connectionWD id="0" preCellId="../pacers[0]" postCellId="../sticks/3/stick" postSegmentId="2" weight="2" delay="1ms"/>
      <connectionWD id="1" preCellId="../pacers[1]" postCellId="../sticks/7/stick" postSegmentId="0" weight="1" delay="2ms"/>
    </projection>
    <electricalProjection id="gaps" presynapticPopulation="sticks" postsynapticPopulation="sticks">
      <electricalConnectionInstance id="0" preCell="../sticks/3/stick" postCell="../sticks/7/stick" postSegment="1" synapse="gap"/>
    </electricalProjection>
    <explicitInput target="pacers[1]" input="wave"/>
  </network>
  <Simulation id="sim" length="30ms" step="0.025ms" target="net" seed="4">
    <OutputFile id="out" fileName="out.dat">
      <OutputColumn id="a" quantity="sticks/3/stick/2/v"/> <OutputColumn id="b" quantity="sticks/7/stick/0/caConc"/>
      <OutputColumn id="c" quantity="pacers[1]/wave/i"/> <OutputColumn id="d" quantity="sticks/7/stick/v"/>
    </OutputFile>
    <EventOutputFile id="events" fileName="out.spikes" format="ID_TIME">
      <EventSelection id="0" select="pacers[0]" eventPort="spike"/>
    </EventOutputFile>
  </Simulation>
</Lems>
