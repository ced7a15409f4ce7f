"""Some of the standard's formulas, as a paper would write them.

The standard makes a stimulus a state that conditions overwrite, and steps around a 0/0 by cases. These say the same
in closed form. `when(c, a, b)` is a if c holds, and otherwise b.
"""

_DURING = "t .geq. delay .and. t .lt. delay + duration"
_PULSE = f"when({_DURING}, weight * amplitude, 0)"
_SINE = f"when({_DURING}, weight * amplitude * sin(phase + 2 * 3.14159265 * (t - delay) / period), 0)"
_RISE = "startAmplitude + (finishAmplitude - startAmplitude) * (t - delay) / duration"
_RAMP = f"weight * when({_DURING}, {_RISE}, baselineAmplitude)"
_CLAMPED = "t .geq. delay .and. t .leq. delay + duration"
_COMMAND = "when(t .lt. delay, conditioningVoltage, when(t .leq. delay + duration, testingVoltage, returnVoltage))"

# By the type whose dynamics they are in, and by variable.
VALUES: dict[str, dict[str, str]] = {
    "HHExpLinearRate": {"r": "rate / exprel(-(v - midpoint) / scale)"},
    "HHExpLinearVariable": {"x": "rate / exprel(-(v - midpoint) / scale)"},
    "HHSigmoidRate": {"r": "rate / (1 + exp(-(v - midpoint) / scale))"},
    "HHSigmoidVariable": {"x": "rate / (1 + exp(-(v - midpoint) / scale))"},
    "pulseGenerator": {"i": _PULSE},
    "pulseGeneratorDL": {"I": _PULSE},
    "sineGenerator": {"i": _SINE},
    "sineGeneratorDL": {"I": _SINE},
    "rampGenerator": {"i": _RAMP},
    "rampGeneratorDL": {"I": _RAMP},
    "voltageClamp": {"i": f"when({_CLAMPED}, weight * (targetVoltage - v) / simpleSeriesResistance, 0)"},
    "voltageClampTriple": {"i": f"when(active .eq. 1, weight * ({_COMMAND} - v) / simpleSeriesResistance, 0)"},
}
RATES: dict[str, dict[str, str]] = {"gateHHrates": {"q": "rateScale * (alpha * (1 - q) - beta * q)"}}
