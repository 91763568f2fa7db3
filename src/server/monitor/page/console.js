// Draws what /api/overview and /api/user say. All text enters the page as text nodes, never as markup.
"use strict";

const REFRESH_MS = 2000;

function make(tag, attributes, ...children) {
  const isSvg = ["svg", "path", "line", "text"].includes(tag);
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag)
                     : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const show = (id, ...children) => document.getElementById(id).replaceChildren(...children);
const note = (text) => make("p", {class: "quiet"}, text);
const count = (number) => Number(number).toLocaleString("en");
const percent = (share) => `${(100 * share).toFixed(0)}%`;
const clock = (millis) => new Date(Number(millis)).toLocaleTimeString("en-GB");

function size(bytes) {
  const step = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** step).toFixed(step && 1)} ${["B", "KiB", "MiB", "GiB", "TiB"][step]}`;
}

function table(headings, rows) {
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  return make("table", {}, make("thead", {}, row("th", headings)),
              make("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

function userLink(user) {
  const link = make("button", {class: "id", title: user}, user);
  link.addEventListener("click", () => lookUp(user));
  return link;
}

// Points that lack the key leave a gap.
function chart(history, key, top, label) {
  const [width, height, left, bottom] = [500, 150, 40, 130];
  const first = Number(history[0].time);
  const last = Number(history.at(-1).time);
  const x = (time) => left + (width - left - 4) * (last > first ? (time - first) / (last - first) : 1);
  const y = (value) => bottom - (bottom - 8) * value / top;
  const path = history.map((point, i) => {
    if (!(key in point)) return "";
    return `${key in (history[i - 1] ?? {}) ? "L" : "M"}${x(point.time)},${y(point[key])}h0.1`;
  });
  const rules = [0, top / 2, top].flatMap((value) => [
    make("line", {x1: left, x2: width, y1: y(value), y2: y(value)}),
    make("text", {x: left - 6, y: y(value) + 4, "text-anchor": "end"}, label(value)),
  ]);
  return make("svg", {viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": key}, ...rules,
              make("text", {x: left, y: height - 4}, clock(first)),
              make("text", {x: width, y: height - 4, "text-anchor": "end"}, clock(last)),
              make("path", {d: path.join("")}));
}

function drawHistory(history) {
  const hasQueries = history.some((point) => "locality" in point);
  show("locality", hasQueries ? chart(history, "locality", 1, percent) : note("No queries yet."));
  const top = Math.floor(Math.max(0, ...history.map((point) => point.replication_overhead))) + 1;
  show("overhead", history.length ? chart(history, "replication_overhead", top, String)
                                  : note("No samples yet."));
}

function drawHealth(word, warnings) {
  show("health", word);
  document.getElementById("health").className = `badge ${warnings.length ? "bad" : "good"}`;
  show("warnings", ...warnings.map((warning) => make("li", {}, warning)));
}

function drawStatus(status) {
  drawHealth(status.healthy ? "healthy" : "unhealthy", status.warnings);
  const {replicas, policy} = status.settings;
  show("settings", `cluster ${status.cluster_id}, K = ${replicas}, policy ${policy}`);
  show("figures", ...Object.entries({
    "Users": count(status.users),
    "Overhead": status.replication_overhead.toFixed(2),
    "Master imbalance": status.master_imbalance.toFixed(2),
    "Work imbalance": status.work_imbalance.toFixed(2),
    "Pending moves": count(status.pending_moves),
    "Masters moved": count(status.master_moves),
  }).map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value))));

  const tones = {up: "good", down: "bad"};
  show("shards", table(
      ["Shard", "State", "Load", "Masters", "Replicas", "Local edges", "Chunks", "Zone", "Address"],
      status.shards.map((shard) => [
        shard.id, make("span", {class: tones[shard.state] ?? "quiet"}, shard.state),
        make("span", {}, make("meter", {value: shard.load}), percent(shard.load)),
        count(shard.masters), count(shard.replicas), count(shard.work), count(shard.chunks),
        shard.zone, shard.address,
      ])));

  const moves = status.moves.map(({user, master, target}) => [
    userLink(user), master === target ? "replicas" : `master, from shard ${master} to ${target}`,
  ]);
  const pending = Number(status.pending_moves);
  show("moves", note(pending ? `${count(pending)} pending.` : "Everything is where it belongs."),
       moves.length ? table(["User", "What moves"], moves) : "");
}

function drawDatasets(datasets) {
  const rows = datasets.flatMap(({name, versions}) => versions.map((version) => [
    name, version.version, make("span", {class: version.state === "live" ? "good" : ""}, version.state),
    count(version.records), size(version.bytes), version.copies,
  ]));
  show("datasets", rows.length ? table(["Name", "Version", "State", "Records", "Size", "Copies"], rows)
                               : note("None has been pushed."));
}

// A row for each user and a column for each shard that has any of them.
function drawCopies({rows, more}) {
  const placed = rows.filter((row) => row.placement);
  if (placed[0] !== rows[0]) throw new Error("The directory cannot be reached.");
  const holders = ({placement}) => [placement.master, ...placement.replicas];
  const shards = [...new Set(placed.flatMap(holders))].sort((a, b) => a - b);
  const mark = (kind) => make("span", {class: `copy ${kind}`, role: "img", "aria-label": kind});
  const cell = ({placement}, shard) => {
    if (placement.master === shard) return mark("master");
    if (placement.guards.includes(shard)) return mark("guard");
    return placement.replicas.includes(shard) ? mark("replica") : "";
  };
  const grid = table(["Shard", ...shards],
                     placed.map((row) => [userLink(row.user), ...shards.map((s) => cell(row, s))]));
  const home = rows[0].placement.master;
  for (const row of grid.rows) row.cells[1 + shards.indexOf(home)].className = "home";
  const others = placed.slice(1);
  const local = others.filter((row) => holders(row).includes(home)).length;
  show("copies",
       make("p", {}, `The master is on shard ${home}, which has a copy of ${local} of the ` +
                     `${more ? "first " : ""}${others.length} users that this one reads.`),
       make("p", {class: "quiet"}, ...["master", "guard", "replica"].flatMap((k) => [mark(k), `${k} `])),
       grid);
}

async function get(path) {
  // The page's own address may hold a token, which fetch refuses.
  const response = await fetch(new URL(path, location.origin + location.pathname));
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function lookUp(user) {
  const input = document.getElementById("user");
  input.value = user;
  try {
    const found = await get(`api/user?id=${encodeURIComponent(user)}`);
    if (input.value === user) drawCopies(found);
  } catch (error) {
    show("copies", make("p", {class: "bad"}, error.message));
  }
}

async function refresh() {
  try {
    const overview = await get("api/overview");
    drawHistory(overview.history);
    if (!overview.status) throw new Error(overview.error);
    drawStatus(overview.status);
    drawDatasets(overview.datasets);
  } catch (error) {
    drawHealth("unreachable", [error.message]);
  }
  setTimeout(refresh, REFRESH_MS);
}

document.getElementById("search").addEventListener("submit", (event) => {
  event.preventDefault();
  lookUp(document.getElementById("user").value);
});
refresh();
