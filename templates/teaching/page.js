// Pointing at a term lights the same term everywhere, and all that comes from the line that defines it.
const having = (attribute, value) => value ? [...document.querySelectorAll(`[${attribute}="${CSS.escape(value)}"]`)] : [];
const isRow = element => element.matches(".line, .equation");

// A name in the model or the C has no line of its own, so it takes that of the same name in the derivation.
function lineOf(term, row) {
  const known = having("data-name", term?.dataset.name).map(other => other.dataset.line).filter(Boolean);
  const own = row?.dataset.line;
  return term?.dataset.line || (known.includes(own) ? own : known[0]) || own;
}

function bringIntoView(pane, row) {
  const top = row.offsetTop - pane.scrollTop;
  if (top < 0 || top > pane.clientHeight - row.offsetHeight) pane.scrollTop = row.offsetTop - pane.clientHeight / 3;
}

function light(target) {
  for (const element of document.querySelectorAll(".lit, .term")) element.classList.remove("lit", "term");
  const term = target.closest("[data-name]");
  const rows = having("data-line", lineOf(term, target.closest(".line, .equation"))).filter(isRow);
  const terms = having("data-name", term?.dataset.name);
  for (const element of terms) element.classList.add("term");
  for (const pane of document.querySelectorAll("section")) {
    // A parameter's line makes no code of its own, so the lines that use it stand in.
    let own = rows.filter(row => pane.contains(row));
    if (!own.length) own = terms.filter(other => pane.contains(other)).map(other => other.closest(".line, .equation"));
    for (const row of own) row.classList.add("lit");
    if (own.length && term && !pane.contains(target)) bringIntoView(pane, own[0]);
  }
}

for (const event of ["pointerover", "click"]) document.addEventListener(event, ({ target }) => light(target));
