// Keeps the data of each stream, and says why it may not be true.

import { suspect } from "./session.js";

export const MARKET_PRICE = 6, MARKET_BY_PRICE = 8, SYMBOL_LIST = 10, REFERENCE_DATA = 147;
const TRADES_KEPT = 50;
const WAITING = suspect("Waiting for a refresh");
const UNREADABLE = "A level has no side, price or size";
const TAKERS = { AGGRS_SID1: { BID: "Buy", ASK: "Sell" }, ACT_TP_1: { 16: "Buy", 18: "Sell", B: "Buy", A: "Sell" } };

const trimmed = (value) => String(value ?? "").trim();

// A partial update of RMTES text moves to a place, or repeats the last character.
const PARTIAL = /(?:\x1b\[|\x9b)(\d{1,5})([`b])/;

function edited(before, update) {
  const text = [...String(before)];
  const pieces = update.split(PARTIAL);
  let at = 0;
  const write = (characters) => [...characters].forEach((each) => (text[at++] = each));
  write(pieces[0]);
  for (let index = 1; index < pieces.length; index += 3) {
    if (pieces[index + 1] === "`") at = Number(pieces[index]);
    else write((text[at - 1] ?? " ").repeat(pieces[index]));
    write(pieces[index + 2]);
  }
  return text.join("");
}

function merged(before, change) {
  const fields = { ...before };
  for (const [name, value] of Object.entries(change ?? {})) {
    fields[name] = typeof value === "string" && PARTIAL.test(value) ? edited(fields[name] ?? "", value) : value;
  }
  return fields;
}

export class Image {
  fields = {};
  rows = new Map();
  version = 0;
  #state = WAITING;
  #whole = false;

  constructor(Domain, Service, Name) {
    this.request = { Domain, Key: { Service, Name } };
  }

  // This says why the data may not be true, and is null if the data is Ok.
  get doubt() {
    const state = this.#state.Data === "Ok" && !this.#whole ? WAITING : this.#state;
    return state.Data === "Ok" && !this.closed ? null : state.Text || state.Code || "No reason was given";
  }

  get closed() {
    return !["Open", "NonStreaming"].includes(this.#state.Stream);
  }

  apply(message) {
    const refresh = message.Type === "Refresh";
    this.version++;
    if (message.State) {
      const { Data } = message.State.Data === "NoChange" ? this.#state : message.State;
      this.#state = { ...message.State, Data };
    }
    if (message.ClearCache ?? refresh) {
      this.fields = {};
      this.rows.clear();
      this.#whole = false;
    }
    if (message.DoNotCache || !(refresh || message.Type === "Update")) return;
    this.fields = merged(this.fields, message.Fields ?? message.Map?.Summary?.Fields);
    for (const entry of message.Map?.Entries ?? []) this.applyEntry(entry, message.Map.KeyType);
    if (refresh) this.#whole = message.Complete ?? true;
  }

  applyEntry(entry, _keyType) {
    if (entry.Action === "Delete") this.rows.delete(entry.Key);
    else this.rows.set(entry.Key, merged(entry.Action === "Update" && this.rows.get(entry.Key), entry.Fields));
  }
}

// PR_RNK_RUL gives each side a direction: 1 if its lowest price is its best, and -1 if its highest is.
const USUAL = { bid: -1, ask: 1 }, INVERTED = { bid: 1, ask: -1 }, ASCENDING = { bid: 1, ask: 1 };
const RANKINGS = new Map([
  ...["", "0", "1", "NOR", "4", "PON"].map((rule) => [rule, USUAL]),
  ...["2", "INV"].map((rule) => [rule, INVERTED]),
  ...["5", "DCB"].map((rule) => [rule, ASCENDING]),
]);

export class Book extends Image {
  get doubt() {
    const levels = [...this.rows.values()].map(readLevel);
    const rule = trimmed(this.fields.PR_RNK_RUL);
    const unranked = RANKINGS.has(rule) ? null : `The book ranks by PR_RNK_RUL ${rule}, a rule that omm cannot apply`;
    return super.doubt ?? (levels.some((each) => Object.values(each).includes(undefined)) ? UNREADABLE : unranked);
  }

  // Returns the side's levels, with the best first.
  side(name) {
    const levels = [...this.rows.values()].map(readLevel).filter((each) => each.side === name && each.price != null && each.size != null);
    const direction = (RANKINGS.get(trimmed(this.fields.PR_RNK_RUL)) ?? USUAL)[name];
    return levels.sort((one, other) => (one.price - other.price) * direction);
  }
}

// Reads a level in any of the forms of the RDM guide, section 8.3.3.
function readLevel(row) {
  const named = { 1: "bid", BID: "bid", 2: "ask", ASK: "ask" }[trimmed(row.ORDER_SIDE)];
  const side = named ?? (row.BID != null ? "bid" : row.ASK != null ? "ask" : undefined);
  const first = (...names) => row[names.find((name) => name in row)];
  const number = (value) => (value === null || /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(value) ? value : undefined);
  const own = side?.toUpperCase();
  return { side, price: number(first("ORDER_PRC", own)), size: number(first("ORDER_SIZE", "ACC_SIZE", `${own}SIZE`)), orders: row.NO_ORD ?? "" };
}

function isTrade(type, fields) {
  const sized = type === "Unspecified" && fields.TRDVOL_1 != null;
  return fields.TRDPRC_1 != null && (sized || ["Trade", "QuotesTrade", "Multiple"].includes(type));
}

export class Prices extends Image {
  trades = [];

  apply(message) {
    super.apply(message);
    const given = message.Fields ?? {};
    if (message.UpdateType === "Correction" && given.CAN_PRC != null) {
      this.#addTrade(given.CAN_PRC, given.CAN_VOL, "Cancelled");
    } else if (message.Type === "Update" && isTrade(message.UpdateType ?? "Unspecified", given)) {
      const taker = Object.entries(TAKERS).map(([name, sides]) => sides[trimmed(given[name])]).find(Boolean);
      this.#addTrade(given.TRDPRC_1, given.TRDVOL_1, taker);
    }
  }

  #addTrade(price, size, taker) {
    const time = taker === "Cancelled" ? "" : trimmed(this.fields.SALTIM_NS ?? this.fields.TIMACT_NS ?? this.fields.SALTIM).slice(0, 12);
    this.trades = [{ time, price, size, taker }, ...this.trades].slice(0, TRADES_KEPT);
  }

  // Returns the best bid or ask as a book's side, for an item that has no book.
  side(name) {
    const own = name.toUpperCase();
    return this.fields[own] == null ? [] : [{ price: this.fields[own], size: this.fields[`${own}SIZE`], orders: "" }];
  }
}

export class SymbolList extends Image {
  applyEntry(entry, keyType) {
    const bytes = () => Uint8Array.from(atob(entry.Key), (each) => each.charCodeAt(0));
    super.applyEntry({ ...entry, Key: keyType === "Buffer" ? new TextDecoder().decode(bytes()) : String(entry.Key) });
  }
}

const INFO = 1, STATE = 2, LINK = 6;
const plain = (element) => (element?.Type ? plain(element.Data) : element);
const plainAll = (elements) => Object.fromEntries(Object.entries(elements ?? {}).map(([name, each]) => [name, plain(each)]));

// Each row is a service, with the elements of its Info and State filters, and its `links`.
export class Directory extends Image {
  constructor() {
    super("Source");
    this.request.Key.Filter = (1 << (INFO - 1)) | (1 << (STATE - 1)) | (1 << (LINK - 1));
  }

  apply(message) {
    super.apply({ ...message, DoNotCache: false });
  }

  applyEntry(entry) {
    if (entry.Action === "Delete") return void this.rows.delete(entry.Key);
    const service = (entry.Action === "Update" && this.rows.get(entry.Key)) || { links: new Map() };
    for (const filter of entry.FilterList?.Entries ?? []) {
      Object.assign(service, plainAll(filter.Elements));
      if (filter.ID === LINK && filter.Action === "Set") service.links.clear();
      for (const link of filter.Map?.Entries ?? []) {
        if (link.Action === "Delete") service.links.delete(link.Key);
        else service.links.set(link.Key, { ...service.links.get(link.Key), ...plainAll(link.Elements) });
      }
    }
    this.rows.set(entry.Key, service);
  }

  get services() {
    return [...this.rows.values()].filter((each) => each.Name);
  }

  // Returns the service itself if it offers one of the domains, or else another of its vendor's that does.
  serviceOffering(service, ...domains) {
    const offers = (each) => each.Vendor === service.Vendor && domains.some((domain) => each.Capabilities?.includes(domain));
    return [service, ...this.services].find(offers);
  }
}
