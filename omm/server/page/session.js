// A client of the WebSocket API. It logs in, reopens closed streams, and reconnects.

const LOGIN = 1;
const PING_EVERY_MS = 2000;
const SILENCE_MS = 6000;
const RETRY_MS = 1000;

// Where the browser gives a number's own digits, a decimal stays text, so that no price is rounded.
function exactly(_key, value, context) {
  const inexact = typeof value === "number" && context && String(value) !== context.source;
  return inexact || (typeof value === "number" && context && /e/i.test(context.source)) ? spelledOut(context.source) : value;
}

function spelledOut(number) {
  const [, sign, whole, fraction = "", power = 0] = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d{1,3}))?$/i.exec(number) ?? [];
  if (!Number(power)) return number;
  const point = whole.length + Number(power);
  const digits = "0".repeat(Math.max(0, 1 - point)) + (whole + fraction).padEnd(point, "0");
  const at = Math.max(1, point);
  return sign + digits.slice(0, at) + (at < digits.length ? `.${digits.slice(at)}` : "");
}

export const suspect = (Text) => ({ Stream: "Open", Data: "Suspect", Text });

export class Session {
  credentials = { Name: "web" };
  problem = "Connecting"; // This is null while the session is logged in.
  refused = false;
  roundTrip = null;
  messages = 0;
  #streams = new Map();
  #nextId = LOGIN + 1;
  #socket = null;
  #askedAt = null; // This is the time of the ping or the login that awaits its answer.
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    setInterval(() => this.#ping(), PING_EVERY_MS);
    this.connect();
  }

  // `stream` has a `request`, and an `apply` that is given each message.
  open(stream) {
    stream.id = this.#nextId++;
    this.#streams.set(stream.id, stream);
    this.#request(stream);
    return stream;
  }

  close(stream) {
    if (this.#streams.delete(stream.id) && !this.problem) {
      this.#send({ ID: stream.id, Type: "Close", Domain: stream.request.Domain });
    }
  }

  // The stream gets a new id, so that a late message is not taken for the new stream's.
  reopen(stream) {
    if (this.#streams.has(stream.id)) {
      this.close(stream);
      this.open(stream);
    }
  }

  connect() {
    if (this.#socket) return;
    const address = new URL("WebSocket", location.href);
    address.protocol = address.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(address, "tr_json2"));
    this.#askedAt = performance.now();
    socket.onopen = () => this.#send({ ID: LOGIN, Domain: "Login", Key: this.credentials });
    socket.onclose = () => this.#lose("The connection to the server is lost");
    socket.onmessage = (event) => {
      for (const message of [JSON.parse(event.data, exactly)].flat()) this.#receive(message);
      this.#onChange();
    };
  }

  #send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  #request(stream) {
    if (!this.problem) this.#send({ ID: stream.id, KeyInUpdates: false, ...stream.request });
  }

  #ping() {
    if (this.#socket && this.#askedAt === null) {
      this.#askedAt = performance.now();
      this.#send({ Type: "Ping" });
    } else if (this.#socket && performance.now() - this.#askedAt > SILENCE_MS) {
      this.#lose("The server does not answer");
    }
  }

  #receive(message) {
    this.messages++;
    if (message.Type === "Ping") return this.#send({ Type: "Pong" });
    if (message.Type === "Pong") {
      this.roundTrip = performance.now() - this.#askedAt;
      this.#askedAt = null;
    } else if (message.ID === LOGIN) {
      this.#onLogin(message.State);
    } else if (message.Type === "Error") {
      this.#streams.get(message.ID)?.apply({ Type: "Status", State: suspect(message.Text) });
    } else if (this.#streams.has(message.ID)) {
      const stream = this.#streams.get(message.ID);
      stream.apply(message);
      if (message.State?.Stream === "Redirected" && message.Key?.Name) {
        Object.assign(stream.request.Key, { Name: message.Key.Name });
        setTimeout(() => stream.id === message.ID && this.reopen(stream), RETRY_MS);
      } else if (message.State?.Stream.startsWith("Closed")) {
        const wait = message.State.Stream === "Closed" ? 5 * RETRY_MS : RETRY_MS;
        setTimeout(() => stream.id === message.ID && this.reopen(stream), wait);
      }
    }
  }

  #onLogin(state) {
    if (state?.Stream.startsWith("Closed")) {
      this.refused = state.Stream === "Closed";
      this.#lose(state.Text || "The login was closed");
    } else if (state?.Data === "Ok" && this.problem) {
      this.problem = this.#askedAt = null;
      this.refused = false;
      for (const stream of this.#streams.values()) this.#request(stream);
    }
  }

  #lose(why) {
    if (!this.#socket) return;
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = this.roundTrip = null;
    this.problem = why;
    for (const stream of this.#streams.values()) stream.apply({ Type: "Status", State: suspect(why) });
    if (!this.refused) setTimeout(() => this.connect(), RETRY_MS);
    this.#onChange();
  }
}
