
/** The style sheet shows only the first rows of a long table. This adds a button for the rest. */
function offerAllRows(table) {
  const { rows } = table.tBodies[0], button = document.createElement("button");
  if (!rows.length || getComputedStyle(rows[rows.length - 1]).display !== "none") return;
  Object.assign(button, { className: "unfold", textContent: `Show all ${formatted(rows.length)} rows` });
  button.onclick = () => {
    table.classList.remove("folded");
    button.remove();
  };
  table.after(button);
}

const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" }; // these have no accent to take off
/** Text as a search compares it: with no accents, capitals, punctuation or spaces. */
const folded = (text) => text.toLowerCase().normalize("NFKD").replace(/[\p{M}\p{P}\s`´ʼʻ]/gu, "").replace(/./gu, (letter) => PLAIN_LETTERS[letter] ?? letter);

/** Shows the rows of a card's table that hold each word in its box. */
function filterRows({ target }) {
  const card = target.closest("section"), words = target.value.split(" ").map(folded);
  for (const row of card.querySelectorAll("tbody tr")) row.hidden = !words.every((word) => folded(row.textContent).includes(word));
  card.querySelector(".unfold")?.click();
}

/** Shows the rows of the places that the reader types, and says how those stand that have no row. */
function placeSearch() {
  const { nodes } = data, box = byId("find"), rows = [...document.querySelectorAll("#returns tbody tr")];
  const listed = new Set(rows.map((row) => row.cells[0].textContent));
  let others;

  function standing(v) {
    if (nodes.works[v] < 0) return "cannot be reached, whatever is repaired";
    const back = data.partial?.full[v] >= 0 ? data.partial.full[v] : nodes.works[v];
    return back > 0 && !(data.outages && nodes.utility[v]) ? `is back from ${momentName(back)}` : "is in service";
  }

  box.oninput = () => {
    others ??= nodes.id.map((_, v) => [folded(nodeLabel(v)), v]).filter(([, v]) => !listed.has(nodeLabel(v)));
    const wanted = folded(box.value), found = wanted ? others.filter(([label]) => label.includes(wanted)) : [];
    const lines = found.slice(0, 8).map(([, v]) => `${nodeLabel(v)} ${standing(v)}.`);
    for (const row of rows) row.hidden = !folded(row.cells[0].textContent).includes(wanted);
    if (found.length > lines.length) lines.push(`${formatted(found.length - lines.length)} more match; type more of the name.`);
    if (!lines.length && rows.every((row) => row.hidden)) lines.push(`Not found: no place is called “${box.value.trim()}”.`);
    byId("found").textContent = lines.join("\n");
    document.querySelector("#returns .unfold")?.click();
  };
}

function printAlone(cards) {
  document.body.className = cards[0].closest("#jobs") ? "printing sheets" : "printing"; // a sheet names the plan itself
  for (const card of cards) card.classList.add("printed");
  print();
}

for (const table of document.querySelectorAll(".folded:not(#now *)")) offerAllRows(table);
for (const box of document.querySelectorAll(".filter")) box.oninput = filterRows;
for (const button of document.querySelectorAll(".print")) button.onclick = () => printAlone([button.closest("section")]);
byId("print-jobs")?.addEventListener("click", () => printAlone(byId("jobs").children));
addEventListener("afterprint", () => document.querySelectorAll(".printing, .printed").forEach((part) => part.classList.remove("printing", "sheets", "printed")));
if (byId("find")) placeSearch();
