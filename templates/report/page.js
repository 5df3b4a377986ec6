// Searches, filters and sorts the rows that the page already has. It never turns text into markup.
const find = (selector) => document.querySelector(selector);
const findAll = (selector) => [...document.querySelectorAll(selector)];
const [search, count, showAll, chip, table] = ["#search", "#count", "#all", "#subsystem", "table"].map(find);
const tiles = findAll(".tile");

// A module's name may be typed with dashes or underscores.
const searchable = (text) => text.toLowerCase().replaceAll("-", "_");
const rows = findAll("tbody tr").map((element) => ({
  ...element.dataset,
  element,
  name: element.querySelector("b").textContent,
  bytes: Number(element.dataset.bytes),
  text: searchable(element.textContent),
}));
let chosenTile;

function update(limit = Number(table.dataset.firstRows)) {
  const words = searchable(search.value).split(/\s+/);
  const result = find("[name=result]:checked").value;
  const section = chosenTile?.closest("section");
  const subsystem = chosenTile?.dataset.subsystem;
  let matches = 0;
  for (const row of rows) {
    const isMatch =
      (result === "" || row.result === result) &&
      (!chosenTile || (row.group === section.dataset.group && row.subsystem === subsystem)) &&
      words.every((word) => row.text.includes(word));
    if (isMatch) matches++;
    // The module that was searched for shows however many others mention it.
    row.element.hidden = !isMatch || (matches > limit && !words.includes(searchable(row.name)));
  }
  const [found, total] = [matches, rows.length].map((number) => number.toLocaleString("en"));
  count.textContent = matches === 0 ? "Nothing matches" : `${found} of ${total}`;
  showAll.hidden = matches <= limit;
  showAll.textContent = `Show all ${found}`;
}

function chooseTile(tile) {
  chosenTile = tile;
  for (const each of tiles) each.setAttribute("aria-pressed", each === tile);
  chip.hidden = !tile;
  chip.textContent = tile ? `${tile.dataset.subsystem} ×` : "";
  chip.setAttribute("aria-label", `Stop filtering by ${tile?.dataset.subsystem}`);
  update();
  if (tile) count.scrollIntoView({ block: "nearest" });
}

/** A map is one stop for Tab; the arrows move within it, from the largest tile to the smallest. */
function moveAmongTiles(event) {
  const tile = event.target;
  const [next, previous, map] = [tile.nextElementSibling, tile.previousElementSibling, tile.parentElement];
  const ends = { Home: map.firstElementChild, End: map.lastElementChild };
  const target = { ArrowRight: next, ArrowDown: next, ArrowLeft: previous, ArrowUp: previous, ...ends }[event.key];
  if (!target) return;
  event.preventDefault();
  for (const each of map.children) each.tabIndex = each === target ? 0 : -1;
  target.focus();
}

function sortBy(button) {
  const key = button.dataset.sort;
  const heading = button.parentElement;
  const current = heading.getAttribute("aria-sort");
  const isDescending = current ? current === "ascending" : key === "bytes";
  find("[aria-sort]").removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", isDescending ? "descending" : "ascending");
  rows.sort((a, b) => (a[key] < b[key] ? -1 : a[key] > b[key] ? 1 : 0) * (isDescending ? -1 : 1));
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const { element } of rows) body.append(element);
  update();
}

for (const tile of tiles) {
  tile.addEventListener("click", () => chooseTile(tile === chosenTile ? undefined : tile));
  tile.addEventListener("keydown", moveAmongTiles);
}
for (const button of findAll("[data-sort]")) button.addEventListener("click", () => sortBy(button));
find(".controls").addEventListener("input", () => update());
showAll.addEventListener("click", () => update(Infinity));
chip.addEventListener("click", () => {
  chooseTile(undefined);
  search.focus();
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") {
    search.value = "";
    chooseTile(undefined);
  } else if (event.key === "/" && event.target !== search) {
    event.preventDefault();
    search.focus();
  }
});
update();
