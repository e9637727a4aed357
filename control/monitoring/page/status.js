// The status page. All text enters the document as text nodes, never as markup.
"use strict";

const PERIOD = 1000;
const COLOURS = ["#2f7ed8", "#e07b00", "#2a9d5c", "#d6455d", "#9467bd", "#17a2b8", "#a67c52"];
const query = new URLSearchParams(location.search);
let past = { points: [] };
let circuitPage = 0;
let circuitRequests = 0;

const byId = (id) => document.getElementById(id);
const digits = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const compact = (number) => digits.format(number).replace("K", "k").replace("B", "G");
const date = (time) => (time ? new Date(time * 1000).toISOString().replace(".000", "") : null);

async function ask(path, fields = {}) {
  const pairs = Object.entries(fields).map(([key, value]) => `${key}=${encodeURIComponent(value)}`);
  return (await fetch(`${path}?${pairs.join("&")}`)).json();
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(text);
  return made;
}

// `columns` gives for each heading the name of a field, or a function of the item.
function fill(id, items, columns, otherwise = "None") {
  const row = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, `${cell ?? "-"}`)));
  const cells = (item) => Object.values(columns).map((of) => (of.call ? of(item) : item[of]));
  const rows = items.length
    ? [row("th", Object.keys(columns)), ...items.map((item) => row("td", cells(item)))]
    : [row("td", [otherwise])];
  // Replacing equal rows would clear what the reader has selected.
  if (byId(id).textContent !== rows.map((each) => each.textContent).join("")) {
    byId(id).replaceChildren(...rows);
  }
}

// `kind` is the field of each point that has the rates, by name.
function plot(kind) {
  const { points, seconds, kept } = past;
  const names = [...new Set(points.flatMap((point) => Object.keys(point[kind])))].sort();
  const series = names.map((name) => [name, points.map((point) => point[kind][name] ?? 0)]);
  const top = Math.max(2, ...series.map(([, rates]) => Math.max(...rates)));
  const x = (i) => 600 - (555 * (points.length - 1 - i)) / (kept - 1);
  const y = (rate) => 130 - (120 * rate) / top;

  const shapes = [0, top / 2, top].flatMap((rate) => [
    shape("line", { x1: 45, x2: 600, y1: y(rate), y2: y(rate) }),
    shape("text", { x: 0, y: y(rate) + 4 }, compact(rate)),
  ]);
  const minutes = (seconds * kept) / 60;
  const span = minutes > 60 ? `${minutes / 60} hours` : `${minutes} minutes`;
  shapes.push(shape("text", { x: 45, y: 146 }, `${span} ago`));
  shapes.push(shape("text", { x: 600, y: 146, "text-anchor": "end" }, "now"));
  const legend = series.map(([name, rates], index) => {
    const line = shape("polyline", { points: rates.map((rate, i) => [x(i), y(rate)]).join(" ") });
    const label = element("span", `${name} ${compact(rates.at(-1))}`);
    line.style.color = label.style.color = COLOURS[index % COLOURS.length];
    shapes.push(line);
    return label;
  });
  byId(kind).querySelector("svg").replaceChildren(...shapes);
  byId(kind).querySelector("figcaption").replaceChildren(...legend);
}

// A daemon that has restarted numbers its points from 1 again.
async function showHistory(started) {
  const known = past.started === started ? past.points : [];
  const after = known.at(-1)?.number ?? 0;
  const news = await ask("history.json", { span: query.get("span") ?? "", after });
  past = { ...news, started, points: [...known, ...news.points].slice(-news.kept) };
  for (const kind of ["received", "sent", "forwarded", "dropped"]) plot(kind);
}

async function showCircuits(page) {
  const request = ++circuitRequests;
  circuitPage = page;
  const answer = await ask("circuits.json", { circuit: byId("circuit").value.trim(), page });
  if (request !== circuitRequests) return;
  const { circuits, first = 0, matching = 0 } = answer;
  const last = first + circuits.length;
  circuitPage = answer.page ?? 0;
  byId("shown").textContent = matching ? `${first + 1} to ${last} of ${matching}` : "";
  byId("previous").disabled = first === 0;
  byId("next").disabled = last === matching;
  const both = (field) => (each) => each.in[field] + each.out[field];
  const columns = {
    Circuit: "name",
    Customer: (each) => each.customer || null,
    Port: "port",
    VLAN: (each) => each.vlan || null,
    "In, bit/s": (each) => compact(each.in.bits_per_second),
    "Out, bit/s": (each) => compact(each.out.bits_per_second),
    "In, bytes": (each) => compact(each.in.bytes),
    "Out, bytes": (each) => compact(each.out.bytes),
    Forged: both("forged"),
    Denied: both("denied"),
    Policed: both("policed"),
  };
  fill("circuits", circuits, columns, answer.counted ? "None" : "Set pe.meter-circuits to count.");
}

const RULE_COLUMNS = {
  Block: "ipv4",
  "Mapping prefix": "mapping_prefix",
  From: (rule) => rule.peer ?? rule.source,
  Validity: "validity",
  State: "state",
};

function show(status) {
  const { rpki } = status;
  byId("name").textContent = status.name;
  document.title = `${status.name} - fourmap`;
  byId("summary").textContent =
    `fourmap ${status.version}. ${rpki.authorisations} authorisations, ` +
    `updated ${date(rpki.updated) ?? "never"}.` +
    (status.blackholes ? ` Blackholed addresses: ${status.blackholes}.` : "");

  const expiries = [...status.expiries];
  if (rpki.local_expiry) expiries.unshift({ time: rpki.local_expiry, count: "a local block's" });
  fill("expiries", expiries, { Time: (each) => date(each.time), Authorisations: "count" });
  const counts = Object.entries(status.rules).filter(([, count]) => count > 0);
  fill("rules", counts, { State: 0, Rules: 1 });
  fill("ports", status.ports, {
    Port: "name",
    Role: "role",
    Link: "link",
    "In, bit/s": (port) => compact(past.points.at(-1)?.received[port.name] ?? 0),
    "Out, bit/s": (port) => compact(past.points.at(-1)?.sent[port.name] ?? 0),
    Received: "rx_packets",
    Sent: "tx_packets",
    Missed: "rx_missed",
  });
  fill("sources", rpki.sources, { Source: "name", State: "state", "Last error": "last_error" });
  fill("peers", status.peers, {
    Peer: "name",
    Address: "address",
    AS: "asn",
    State: "state",
    Since: (peer) => date(peer.since),
    Rules: (peer) => peer.families["4map6"]?.received,
    "Last error": "last_error",
  });
  fill("rejected", status.rejected_rules, { ...RULE_COLUMNS, Reason: "reason" });
}

async function refresh() {
  let state = "unreachable";
  try {
    const status = await ask("status.json");
    await Promise.all([showHistory(status.started), showCircuits(circuitPage)]);
    show(status);
    state = status.ready ? "ready" : "not ready";
  } finally {
    byId("state").textContent = state;
    byId("state").classList.toggle("ready", state === "ready");
    setTimeout(refresh, PERIOD);
  }
}

// The form loads the page again with its query, so that a look-up has an address to pass on.
async function lookUp(text) {
  document.forms[0].ipv4.value = text;
  const answer = await ask("lookup.json", { ipv4: text.trim() });
  const columns = { ...RULE_COLUMNS, "MOA expires": (rule) => date(rule.moa?.expires) };
  fill("lookup", answer.rules ?? [], columns, answer.error ?? "No rule covers it.");
}

byId("circuit").value = query.get("circuit") ?? "";
byId("circuit").addEventListener("input", () => showCircuits(0));
byId("previous").addEventListener("click", () => showCircuits(circuitPage - 1));
byId("next").addEventListener("click", () => showCircuits(circuitPage + 1));
refresh();
if (query.get("ipv4")) lookUp(query.get("ipv4"));
