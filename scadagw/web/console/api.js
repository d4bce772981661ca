// Talks to the gateway. The token lives only as long as the browser's tab.

const PATIENCE = 3000;
const COMMAND_PATIENCE = 15000;
const STREAM_PATIENCE = 6000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => (value ? sessionStorage.setItem("token", value) : sessionStorage.removeItem("token")),
};

export const tagPath = (name) => `tags/${encodeURIComponent(name)}`;

function request(path, parameters, options) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "" && value !== undefined);
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  return fetch(`api/v1/${path}?${new URLSearchParams(given)}`, { headers, cache: "no-store", ...options });
}

// A number would round the last digits of a 64-bit integer.
function parse(text) {
  const isLong = (value, source) => !Number.isSafeInteger(value) && /^-?\d+$/.test(source);
  return JSON.parse(text, (key, value, { source } = {}) => (key === "value" && isLong(value, source) ? BigInt(source) : value));
}

async function refusal(response) {
  return new Refusal(response.status, (await response.json()).error);
}

export async function get(path, parameters = {}) {
  const response = await request(path, parameters, { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw await refusal(response);
  return parse(await response.text());
}

// A browser may repeat a request whose connection dies; the id lets the gateway run it only once.
export async function command(name, order) {
  const id = Array.from(crypto.getRandomValues(new Uint32Array(4)), (word) => word.toString(16)).join("");
  const body = `{"id": "${id}", ${order}}`;
  try {
    const signal = AbortSignal.timeout(COMMAND_PATIENCE);
    const response = await request(`${tagPath(name)}/command`, {}, { method: "POST", body, signal });
    const reply = await response.json();
    if (typeof reply.status === "string") return reply;
    // Only a refusal shows that nothing left. A failure, ours or a proxy's, may have come after that.
    return { status: response.status >= 400 && response.status < 500 ? "not_sent" : "unknown", reason: reply.error };
  } catch {
    return { status: "unknown", reason: "the gateway did not answer; see the command log before you repeat it" };
  }
}

// Calls `onEvent(name, data)` until `signal` aborts, and `onEvent("broken")` before each new attempt.
export async function follow(path, parameters, signal, onEvent) {
  while (!signal.aborted) {
    try {
      await readEvents(path, parameters, signal, onEvent);
    } catch {
      // The page is told below, and the banner says why.
    }
    if (!signal.aborted) onEvent("broken");
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

// A browser has six connections to a host for all its tabs. Streams in hidden ones would starve the one in view.
export function followInView(path, parameters, signal, onEvent) {
  let spell;
  function reconsider() {
    spell?.abort();
    if (signal.aborted) return;
    if (document.hidden) return onEvent("broken");
    spell = new AbortController();
    follow(path, parameters, spell.signal, onEvent);
  }
  document.addEventListener("visibilitychange", reconsider, { signal });
  signal.addEventListener("abort", reconsider);
  queueMicrotask(reconsider);
}

async function readEvents(path, parameters, signal, onEvent) {
  const attempt = new AbortController();
  const abort = () => attempt.abort();
  let silence = setTimeout(abort, STREAM_PATIENCE);
  signal.addEventListener("abort", abort);
  try {
    const response = await request(path, parameters, { signal: attempt.signal });
    if (!response.ok) return;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let text = "", read = await reader.read(); !read.done; read = await reader.read()) {
      clearTimeout(silence);
      silence = setTimeout(abort, STREAM_PATIENCE);
      const events = (text + read.value).split("\n\n");
      text = events.pop();
      for (const event of events) {
        const match = /^event: (.*)\ndata: (.*)$/.exec(event);
        if (match) onEvent(match[1], parse(match[2]));
      }
    }
  } finally {
    clearTimeout(silence);
    signal.removeEventListener("abort", abort);
  }
}
