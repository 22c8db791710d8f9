// Draws the page. All text goes in as text, never as markup.

import { REFERENCE_DATA } from "./images.js";

const LADDER_DEPTH = 13;
const MOST_LISTED = 300;

export const byId = (id) => document.getElementById(id);

function make(tag, content = [], className = "") {
  const element = document.createElement(tag);
  element.append(...[content].flat().map((each) => each ?? ""));
  element.className = className;
  return element;
}

const row = (cells, className) => make("tr", cells.map((each) => make("td", [each])), className);

function badge(element, text, ok) {
  element.textContent = text;
  element.className = ok ? "badge ok" : "badge";
  return element;
}

export function drawConnection(session, directory) {
  badge(byId("connection"), session.problem ?? "Connected", !session.problem);
  byId("login").hidden = !session.refused;
  byId("refusal").textContent = session.problem;
  const state = (service) => (directory.doubt ? "Unknown" : service.ServiceState ? "Up" : "Down");
  byId("services").replaceChildren(
    ...directory.services.map((each) => badge(make("li"), `${each.Name} ${state(each)}`, state(each) === "Up")),
  );
}

export const linkTo = (service, name) => `#${new URLSearchParams({ service, item: name })}`;

// `groups` has the service, the names and the doubt of each symbol list.
export function drawInstruments(groups, search, picked) {
  const wanted = search.trim().toLowerCase();
  const items = [];
  let found = 0;
  for (const { service, names, doubt } of groups) {
    const matches = names.filter((name) => name.toLowerCase().includes(wanted));
    if (matches.length || doubt) items.push(make("li", make("h3", [service, doubt && make("p", doubt, "doubt")])));
    for (const name of matches.slice(0, Math.max(0, MOST_LISTED - found))) {
      const link = make("a", name);
      link.href = linkTo(service, name);
      if (picked?.service === service && picked.name === name) link.setAttribute("aria-current", "true");
      items.push(make("li", link));
    }
    found += matches.length;
  }
  byId("instruments").replaceChildren(...items);
  byId("count").textContent = `${found > MOST_LISTED ? `The first ${MOST_LISTED} of ` : ""}${found} instruments`;
}

export function drawItem(picked) {
  byId("item").hidden = byId("definition").hidden = !picked;
  if (!picked) return;
  const { name, service, book, prices, reference } = picked;
  const shown = book && !(book.closed && prices && (!prices.closed || !book.rows.size)) ? book : prices;
  const doubt = shown ? shown.doubt : `Waiting for the service ${service}`;
  const word = shown?.closed ? "Closed" : doubt ? "Suspect" : "Ok";
  document.title = `${doubt ? `${word}: ` : ""}${name}`;
  byId("name").textContent = name;
  badge(byId("state"), word, !doubt);
  byId("item").className = doubt ? "suspect" : "";
  byId("reason").hidden = !doubt;
  if (byId("reason").textContent !== `${word}: ${doubt}`) byId("reason").textContent = `${word}: ${doubt}`;
  const facts = { Last: "TRDPRC_1", High: "HIGH_1", Low: "LOW_1", Volume: "ACVOL_1" };
  const known = Object.entries(facts).filter(([, field]) => prices && !prices.doubt && prices.fields[field] != null);
  byId("facts").textContent = [service, ...known.map(([label, field]) => `${label} ${prices.fields[field]}`)].join("  ·  ");
  const [bids, asks] = ["bid", "ask"].map((side) => shown?.side(side) ?? []);
  drawLadder(bids.slice(0, LADDER_DEPTH), asks.slice(0, LADDER_DEPTH));
  drawDepth(bids, asks);
  drawTrades(prices);
  drawReference(reference && !reference.closed ? reference : shown);
}

function drawLadder(bids, asks) {
  const most = Math.max(...[...bids, ...asks].map((level) => level.size));
  const draw = (level, side) => {
    const cells = side === "bid" ? [level.orders, level.size, level.price, "", ""] : ["", "", level.price, level.size, level.orders];
    const line = row(cells, side);
    line.style.setProperty("--share", `${(100 * level.size) / most}%`);
    return line;
  };
  // Blank rows above the asks keep the spread in one place.
  const blanks = Array.from({ length: LADDER_DEPTH - asks.length }, () => row(["\u00a0"]));
  byId("ladder").replaceChildren(
    ...blanks,
    ...asks.map((level) => draw(level, "ask")).reverse(),
    ...bids.map((level) => draw(level, "bid")),
  );
}

function drawDepth(bids, asks) {
  const ends = [bids[0], bids.at(-1), asks[0], asks.at(-1)].filter(Boolean).sort((one, other) => one.price - other.price);
  const [low, high] = [ends[0]?.price, ends.at(-1)?.price];
  const total = (side) => side.reduce((sum, level) => sum + Number(level.size), 0);
  const most = Math.max(total(bids), total(asks));
  const x = (level) => 2 + (96 * (level.price - low)) / (high - low || 1);
  const inverted = bids.length && asks.length && bids[0].price - asks[0].price > 0;
  for (const [id, side, usual] of [["depth-bids", bids, 0], ["depth-asks", asks, 100]]) {
    const rise = side.length ? side.at(-1).price - side[0].price : 0; // This runs from the best price to the worst.
    const edge = rise ? 100 * (rise > 0) : inverted ? 100 - usual : usual;
    let sum = 0;
    const steps = side.map((level) => `H${x(level)}V${100 - (96 * (sum += Number(level.size))) / most}`);
    byId(id).setAttribute("d", side.length && most ? `M${x(side[0])},100${steps.join("")}H${edge}V100Z` : "");
  }
  byId("depth-low").textContent = low ?? "";
  byId("depth-high").textContent = high ?? "";
  byId("depth-most").textContent = most ? `up to ${most.toLocaleString("en")}` : "";
}

function drawTrades(prices) {
  const trades = prices?.trades ?? [];
  byId("tape").className = prices?.doubt ? "suspect" : "";
  byId("tape-doubt").textContent = prices ? (prices.doubt ?? "") : "The service has none";
  byId("trades").replaceChildren(
    ...trades.map(({ time, price, size, taker }) => row([time, price, size, taker], { Buy: "bid", Sell: "ask" }[taker])),
  );
}

function drawReference(image) {
  const isTable = image?.request.Domain === REFERENCE_DATA;
  const fields = Object.entries((isTable ? image.rows.values().next().value : image?.fields) ?? {});
  const spelled = (value) => (typeof value === "object" ? JSON.stringify(value) : value);
  byId("definition").className = image?.doubt ? "suspect" : "";
  byId("reference-doubt").textContent = image?.doubt ?? "";
  byId("reference").replaceChildren(...fields.filter(([, value]) => value != null).map(([name, value]) => row([name, spelled(value)])));
}

export function drawHealth(session, directory, rate, service) {
  const links = directory.doubt ? [] : [...(service?.links ?? [])];
  byId("health").replaceChildren(
    row(["Messages a second", rate]),
    row(["Round trip", session.roundTrip === null ? "" : `${session.roundTrip.toFixed(1)} ms`]),
    ...links.map(([name, link]) => row([name, link.Text ?? (link.LinkState ? "up" : "down")], link.LinkState ? "" : "doubt")),
  );
}
