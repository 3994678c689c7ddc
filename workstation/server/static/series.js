// Send files to be judged, show each series, and save the table. Whatever came from a file is set as text.
import { WAVES, drawStack, peakKey } from "./stack.js";

const form = document.getElementById("upload");
const [status, results, download] = ["status", "results", "download"].map((id) => document.getElementById(id));
let files = [];
let shown = null;
let unsaved = false;
let sending = Promise.resolve();
let latest = 0;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
const sentence = (text) => text[0].toUpperCase() + text.slice(1) + ".";
const notice = (text, kind = "") => element("p", `notice ${kind}`, text);
const fixed = (value, decimals) => (value === null ? "–" : value.toFixed(decimals));

function analyse(chosen = files) {
  if (!chosen.length || (unsaved && !confirm("Your changes are not downloaded yet. Discard them?"))) return;
  files = [...chosen].sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  [shown, unsaved, download.hidden] = [null, false, true];
  results.replaceChildren();
  const named = files.length > 1 ? `${files.length} files` : files[0].name;
  document.querySelector("#drop b").textContent = `${named}. Drop others here`;
  status.replaceChildren(notice(`Analysing ${named}…`));
  // One request at a time, and only the last one asked for is shown.
  const turn = ++latest;
  sending = sending.then(async () => {
    if (turn !== latest) return;
    const answer = await send().catch(() => ({ error: "the files could not be read or sent" }));
    if (turn !== latest) return;
    if (answer.error) {
      status.replaceChildren(notice(`Not analysed: ${answer.error}.`, "alarm"));
      form.querySelector("details").open ||= answer.error.includes("--");
    } else show(answer);
  });
}

async function send() {
  const { profile, levels, ...options } = Object.fromEntries(new FormData(form));
  const list = JSON.stringify({ files: files.map(({ name, size }) => ({ name, size })), profile, levels, options });
  const body = new Blob([list, "\n", ...files]);
  if (body.size > form.dataset.maxBytes) return { error: `that is more than ${form.dataset.maxBytes / 1e6} MB` };
  const response = await fetch("/series", { method: "POST", body });
  if (response.status === 401) return { error: "your session has ended; reload the page and sign in" };
  return response.json().catch(() => ({ error: `the workstation answered with status ${response.status}` }));
}

function show(answer) {
  shown = answer;
  status.replaceChildren(...answer.warnings.map((text) => notice(sentence(text), "newer")));
  for (const series of answer.series) {
    for (const level of series.levels) {
      level.found = Object.fromEntries(answer.columns.map((name, i) => [name, level.row[i]]));
      level.cells = { ...level.found };
    }
    results.append(card(series));
  }
  download.hidden = false;
}

function card(series) {
  const [body, yours] = [element("tbody", ""), element("p", "yours")];
  const heads = ["dB", "Response", "Noise nV", ...WAVES.map((wave) => `${wave} ms`), "V µV"];
  const table = element("table", "list", element("thead", "", element("tr", "", ...heads.map((h) => element("th", "", h)))), body);
  const fill = () => {
    body.replaceChildren(...[...series.levels].reverse().map(tableRow));
    const { cells, found } = series.levels[0];
    const mine = cells.threshold_db === null ? "none" : `${cells.threshold_db} dB`;
    yours.replaceChildren(cells.threshold_db === found.threshold_db ? "" : element("b", "", `Your threshold: ${mine}`));
  };
  fill();
  const stack = drawStack(series.levels, () => {
    unsaved = true;
    fill();
  });
  const help = "Drag a wave's name along its trace, or off to the right to remove it. Drag the threshold up or down. The arrow keys and Delete work too.";
  const notes = series.notes.map((text) => element("p", "quiet small", sentence(text)));
  return element(
    "section", `card series ${series.ear ?? ""}`,
    element("h2", "", series.title),
    ...(series.simulated ? [notice("Simulated.", "simulated")] : []),
    element("p", "verdict", series.verdict),
    ...series.warnings.map((text) => notice(sentence(text), "newer")),
    element("div", "sides",
      element("figure", "", stack, element("figcaption", "", help)),
      element("div", "", element("div", "scroll", table), yours, ...notes)),
  );
}

function tableRow({ cells, found, reason }) {
  const number = (key, decimals) => element("td", cells[key] === found[key] ? "" : "edited", fixed(cells[key], decimals));
  return element(
    "tr", cells.level_db === cells.threshold_db ? "at" : "",
    element("td", "", String(cells.level_db)),
    Object.assign(element("td", "", cells.response), { title: reason }),
    number("residual_nv", 0),
    ...WAVES.map((wave) => number(peakKey(wave, "ms"), 2)),
    number(peakKey("V", "uv"), 2),
  );
}

// The server has made every text cell safe for a spreadsheet. Only numbers change here.
download.addEventListener("click", () => {
  const rows = shown.series.flatMap((series) => series.levels).map(({ cells, found }) => [
    ...shown.columns.map((name) => cells[name]),
    shown.columns.filter((name) => cells[name] !== found[name]).join(" "),
  ]);
  const cell = (value) => (/[",]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value);
  const lines = [[...shown.columns, "edited"], ...rows].map((row) => row.map((v) => cell(String(v ?? ""))).join(",") + "\r\n");
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "thresholds.csv" }).click();
  unsaved = false;
});

form.addEventListener("change", ({ target }) => {
  if (target.type === "file") {
    analyse([...target.files]);
    target.value = "";
  } else if (target.type !== "text") analyse();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  analyse();
});
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", kind === "dragover");
    if (kind === "drop") analyse([...event.dataTransfer.files]);
  });
}
window.addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
