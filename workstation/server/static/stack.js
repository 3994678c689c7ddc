// One series' traces stacked on one scale, with handles that write into each level's `cells`.
export const WAVES = ["I", "III", "V"];
export const peakKey = (wave, unit) => `wave_${wave.toLowerCase()}_${unit}`;

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [720, 44, 630, 50, 58];
const SNAP_MS = 0.08;
const TROUGH_WITHIN_MS = { newborn: 3.5, adult: 3, mouse: 1.5 };

function draw(parent, tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  parent?.append(made);
  return made;
}

function handle(svg, attributes, { onDrag, onKey }) {
  const group = draw(svg, "g", { tabindex: 0, role: "slider", ...attributes });
  const point = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  group.addEventListener("pointerdown", (event) => group.setPointerCapture(event.pointerId));
  group.addEventListener("pointermove", (event) => group.hasPointerCapture(event.pointerId) && onDrag(point(event)));
  group.addEventListener("keydown", (event) => onKey(event.key) && event.preventDefault());
  return group;
}

const nearest = (values, wanted) => values.reduce((best, v, i) => (Math.abs(v - wanted) < Math.abs(values[best] - wanted) ? i : best), 0);
const range = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

// From a point down to the trough after it: the lowest point before the trace turns up by more than noise.
function fall({ time_ms, uv, cells }, at) {
  let lowest = uv[at];
  for (let i = at; i < uv.length && time_ms[i] - time_ms[at] <= TROUGH_WITHIN_MS[cells.profile]; i++) {
    if (uv[i] - lowest > cells.residual_nv / 2000) break;
    lowest = Math.min(lowest, uv[i]);
  }
  return Number((uv[at] - lowest).toFixed(4));
}

export function drawStack(levels, changed) {
  const foot = TOP + ROW * levels.length;
  const svg = draw(null, "svg", { class: "chart stack", viewBox: `0 0 ${WIDTH} ${foot + 34}` });
  const lastMs = Math.max(1, ...levels.map((level) => level.time_ms.at(-1) ?? 0));
  // A noisy level must not flatten the rest, so the responses set the scale if there are any.
  const present = levels.filter((level) => level.cells.response === "present");
  const [low, high] = range((present.length ? present : levels).flatMap((level) => level.uv));
  const perUv = (1.5 * ROW) / (high > low ? high - low : 1);
  const x = (ms) => LEFT + ((RIGHT - LEFT) * ms) / lastMs;
  const y = (row, uv = 0) => foot - ROW * (row + 1) - uv * perUv;

  for (let ms = 0; ms <= lastMs; ms += lastMs > 12 ? 2 : 1) {
    draw(svg, "line", { class: "grid", x1: x(ms), x2: x(ms), y1: 8, y2: foot });
    draw(svg, "text", { x: x(ms), y: foot + 14 }, ms);
  }
  draw(svg, "text", { x: x(lastMs / 2), y: foot + 30 }, "Latency, ms");
  draw(svg, "text", { class: "end", x: LEFT - 10, y: 16 }, "dB");
  const barUv = Number((ROW / 2 / perUv).toPrecision(1));
  draw(svg, "line", { class: "scale-bar", x1: WIDTH - 6, x2: WIDTH - 6, y1: foot + 30, y2: foot + 30 - barUv * perUv });
  draw(svg, "text", { class: "end", x: WIDTH - 12, y: foot + 26 }, `${barUv} µV`);
  levels.forEach((level, row) => {
    draw(svg, "text", { class: "end", x: LEFT - 10, y: y(row) + 4 }, level.cells.level_db);
    for (const uv of [...level.halves_uv, level.uv]) {
      const points = uv.map((v, i) => `${x(level.time_ms[i]).toFixed(1)},${Math.min(foot, Math.max(0, y(row, v))).toFixed(1)}`);
      draw(svg, "polyline", { class: `line ${uv === level.uv ? "average" : "half"}`, points: points.join(" ") });
    }
  });

  // The line lies under the lowest level with a response. Above them all, it means that there is none.
  const setThreshold = (row) => {
    if (row < 0 || row > levels.length) return true;
    const level_db = levels[row]?.cells.level_db ?? null;
    for (const { cells, found } of levels) {
      cells.threshold_db = level_db;
      for (const end of ["threshold_low_db", "threshold_high_db"]) cells[end] = level_db === found.threshold_db ? found[end] : null;
    }
    placeThreshold();
    changed();
    return true;
  };
  const thresholdRow = () => (levels.findIndex(({ cells }) => cells.level_db === cells.threshold_db) + levels.length + 1) % (levels.length + 1);
  const line = handle(svg, { class: "handle threshold", "aria-label": "Threshold" }, {
    onDrag: (point) => setThreshold(Math.max(0, Math.min(levels.length, Math.round((y(0) + ROW / 2 - point.y) / ROW)))),
    onKey: (key) => {
      const row = { ArrowUp: thresholdRow() + 1, ArrowDown: thresholdRow() - 1, Delete: levels.length }[key];
      return row !== undefined && setThreshold(row);
    },
  });
  draw(line, "rect", { x: LEFT, y: -5, width: WIDTH - LEFT, height: 10 });
  draw(line, "line", { x1: LEFT, x2: RIGHT + 8, y1: 0, y2: 0 });
  draw(line, "rect", { class: "grip", x: RIGHT + 8, y: -9, width: 80, height: 18, rx: 5 });
  const label = draw(line, "text", { x: RIGHT + 48, y: 4 });
  const placeThreshold = () => {
    const { threshold_db } = levels[0].cells;
    label.textContent = threshold_db === null ? "No threshold" : `${threshold_db} dB`;
    line.setAttribute("aria-valuetext", label.textContent);
    line.setAttribute("transform", `translate(0 ${y(thresholdRow()) + ROW / 2})`);
  };
  placeThreshold();

  levels.forEach((level, row) => level.uv.length && WAVES.forEach((wave, order) => {
    const { cells, found, time_ms, uv } = level;
    const [msKey, uvKey] = [peakKey(wave, "ms"), peakKey(wave, "uv")];
    const setPeak = (at) => {
      [cells[msKey], cells[uvKey]] = at === null ? [null, null] : [time_ms[at], fall(level, at)];
      place();
      changed();
      return true;
    };
    const peak = handle(svg, { "aria-label": `Wave ${wave} at ${cells.level_db} dB` }, {
      onDrag: (point) => {
        if (point.x > RIGHT + 6) return setPeak(null);
        const ms = ((point.x - LEFT) / (RIGHT - LEFT)) * lastMs;
        const top = time_ms.findIndex((t, i) => Math.abs(t - ms) <= SNAP_MS && uv[i] > uv[i - 1] && uv[i] >= uv[i + 1]);
        return setPeak(top < 0 ? nearest(time_ms, ms) : top);
      },
      onKey: (key) => {
        if (key === "Delete") return setPeak(null);
        const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
        return step && setPeak(Math.max(0, Math.min(uv.length - 1, nearest(time_ms, cells[msKey] ?? lastMs / 2) + step)));
      },
    });
    draw(peak, "rect", { x: -10, y: -19, width: 20, height: 25 });
    draw(peak, "circle", { r: 2.5 });
    draw(peak, "text", { y: -6 }, wave);
    const place = () => {
      const ms = cells[msKey];
      const at = ms === null ? [RIGHT + 24 + 24 * order, y(row) + 8] : [x(ms), y(row, uv[nearest(time_ms, ms)])];
      peak.setAttribute("transform", `translate(${at})`);
      peak.setAttribute("class", `handle ${ms === null ? "unnamed" : ms === found[msKey] ? "" : "edited"}`);
      peak.setAttribute("aria-valuetext", ms === null ? "not named" : `${ms.toFixed(2)} ms`);
    };
    place();
  }));
  return svg;
}
