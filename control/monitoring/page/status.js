// The status page. All text enters the document as text nodes, never as markup.
"use strict";

const PERIOD = 1000;
const POINTS = 120;
const COLOURS = ["#2f7ed8", "#e07b00", "#2a9d5c", "#d6455d", "#9467bd", "#17a2b8", "#a67c52"];
const samples = [];

const byId = (id) => document.getElementById(id);
const compact = new Intl.NumberFormat("en", { notation: "compact" }).format;
const date = (time) => (time ? new Date(time * 1000).toISOString().replace(".000", "") : null);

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

function plot(fate) {
  const ratesOf = (name) =>
    samples.slice(1).map((now, i) => {
      const grown = now.packets[fate][name] - samples[i].packets[fate][name];
      return Math.max(0, (1000 * grown) / (now.at - samples[i].at));
    });
  const totals = Object.entries(samples.at(-1).packets[fate]);
  const series = totals.filter(([, total]) => total > 0).map(([name]) => [name, ratesOf(name)]);
  const top = Math.max(2, ...series.flatMap(([, rates]) => rates));
  const y = (rate) => 130 - (120 * rate) / top;

  const shapes = [0, top / 2, top].flatMap((rate) => [
    shape("line", { x1: 45, x2: 600, y1: y(rate), y2: y(rate) }),
    shape("text", { x: 0, y: y(rate) + 4 }, compact(rate)),
  ]);
  shapes.push(shape("text", { x: 45, y: 146 }, "2 minutes ago"));
  shapes.push(shape("text", { x: 600, y: 146, "text-anchor": "end" }, "now"));
  const legend = series.map(([name, rates], index) => {
    const x = (i) => 600 - (555 * (rates.length - 1 - i)) / (POINTS - 1);
    const line = shape("polyline", { points: rates.map((rate, i) => [x(i), y(rate)]).join(" ") });
    const label = element("span", `${name} ${compact(rates.at(-1) ?? 0)}`);
    line.style.color = label.style.color = COLOURS[index % COLOURS.length];
    shapes.push(line);
    return label;
  });
  byId(fate).querySelector("svg").replaceChildren(...shapes);
  byId(fate).querySelector("figcaption").replaceChildren(...legend);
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
  byId("summary").textContent =
    `Version ${status.version}. ${rpki.authorisations} authorisations, ` +
    `updated ${date(rpki.updated) ?? "never"}.`;
  samples.push({ at: performance.now(), packets: status.packets });
  if (samples.length > POINTS + 1) samples.shift();
  plot("forwarded");
  plot("dropped");

  const expiries = [...status.expiries];
  if (rpki.local_expiry) expiries.unshift({ time: rpki.local_expiry, count: "a local block's" });
  fill("expiries", expiries, { Time: (each) => date(each.time), Authorisations: "count" });
  const counts = Object.entries(status.rules).filter(([, count]) => count > 0);
  fill("rules", counts, { State: 0, Rules: 1 });
  fill("ports", status.ports, {
    Port: "name",
    Role: "role",
    Link: "link",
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
    const status = await (await fetch("status.json")).json();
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
  const answer = await (await fetch(`lookup.json?ipv4=${encodeURIComponent(text.trim())}`)).json();
  const columns = { ...RULE_COLUMNS, "MOA expires": (rule) => date(rule.moa?.expires) };
  fill("lookup", answer.rules ?? [], columns, answer.error ?? "No rule covers it.");
}

refresh();
const query = new URLSearchParams(location.search).get("ipv4");
if (query) lookUp(query);
