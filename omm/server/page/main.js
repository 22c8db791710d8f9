// Joins the session, the images and the view.

import { Book, Directory, Image, Prices, SymbolList } from "./images.js";
import { MARKET_BY_PRICE, MARKET_PRICE, REFERENCE_DATA, SYMBOL_LIST } from "./images.js";
import { Session } from "./session.js";
import { byId, drawConnection, drawHealth, drawInstruments, drawItem, linkTo } from "./view.js";

const REDRAW_MS = 80;

const session = new Session(changed);
const directory = session.open(new Directory());
const lists = new Map(); // The keys are the names of services.
let picked = null;
let rate = 0;
let drawIsDue = false;
let drawnList = null;

function changed() {
  followServices();
  if (!drawIsDue) setTimeout(draw, REDRAW_MS);
  drawIsDue = true;
}

const serviceNamed = (name) => directory.services.find((each) => each.Name === name);

// A deleted service's streams end with no status of their own.
function followServices() {
  if (directory.doubt) return;
  for (const [name, list] of lists) {
    if (!serviceNamed(name)) {
      session.close(list);
      lists.delete(name);
    }
  }
  for (const { Name, ItemList, Capabilities } of directory.services) {
    if (ItemList && Capabilities?.includes(SYMBOL_LIST) && !lists.has(Name)) {
      lists.set(Name, session.open(new SymbolList("SymbolList", Name, ItemList)));
    }
  }
  if (!picked) return;
  const service = serviceNamed(picked.service);
  for (const [part, Kind, domain] of [["book", Book, MARKET_BY_PRICE], ["prices", Prices, MARKET_PRICE], ["reference", Image, REFERENCE_DATA]]) {
    const source = service && directory.serviceOffering(service, domain)?.Name;
    if (picked[part]?.request.Key.Service === source) continue;
    if (picked[part]) session.close(picked[part]);
    picked[part] = source && session.open(new Kind(domain, source, picked.name));
  }
}

function pick() {
  for (const image of [picked?.book, picked?.prices, picked?.reference]) if (image) session.close(image);
  const wanted = new URLSearchParams(location.hash.slice(1));
  picked = wanted.get("item") ? { service: wanted.get("service"), name: wanted.get("item") } : null;
  changed();
}

function listedGroups() {
  return [...lists].map(([name, list]) => {
    const owner = serviceNamed(name);
    const service = (owner && directory.serviceOffering(owner, MARKET_BY_PRICE, MARKET_PRICE)?.Name) ?? name;
    return { service, names: [...list.rows.keys()].sort(), first: list.rows.keys().next().value, doubt: list.doubt };
  });
}

function draw() {
  drawIsDue = false;
  const search = byId("search").value;
  const listing = JSON.stringify([search, location.hash, [...lists].map(([name, list]) => [name, list.id, list.version])]);
  if (listing !== drawnList) {
    drawnList = listing;
    const all = listedGroups();
    drawInstruments(all, search, picked);
    if (!picked && all[0]?.names.length) location.replace(linkTo(all[0].service, all[0].first));
  }
  drawConnection(session, directory);
  drawItem(picked);
  drawHealth(session, directory, rate, serviceNamed(picked?.service) ?? directory.services[0]);
}

byId("search").addEventListener("input", changed);
byId("search").addEventListener("keydown", (event) => {
  const name = event.target.value.trim();
  if (event.key !== "Enter" || !name) return;
  draw();
  const links = [...byId("instruments").querySelectorAll("a")];
  const link = links.find((each) => each.textContent.toLowerCase() === name.toLowerCase());
  location.hash = link?.hash ?? linkTo(picked?.service ?? directory.services[0]?.Name, name);
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  const { user, secret } = event.target.elements;
  session.credentials = user.value
    ? { Name: user.value, Elements: secret.value ? { Password: secret.value } : {} }
    : { NameType: "AuthnToken", Elements: { AuthenticationToken: secret.value } };
  secret.value = "";
  session.connect();
});
addEventListener("hashchange", pick);
setInterval(() => {
  [rate, session.messages] = [session.messages, 0];
  changed();
}, 1000);
pick();
