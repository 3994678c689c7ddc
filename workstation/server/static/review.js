// The pages work without this. It saves a reload for λ, and a click for filters, peak markers and printing.
"use strict";

const slider = document.getElementById("stops");
if (slider) {
  const loading = new Set();
  // One request for each image at a time; when it lands, the image catches up with the slider.
  const follow = (image) => {
    const wanted = new URL(image.src);
    wanted.searchParams.set("stops", slider.value);
    if (loading.has(image) || wanted.href === image.src) return;
    loading.add(image);
    image.onload = image.onerror = () => {
      loading.delete(image);
      follow(image);
    };
    image.src = wanted.href;
  };
  slider.addEventListener("input", () => {
    for (const output of document.querySelectorAll("output[data-strength]")) {
      output.textContent = Number((output.dataset.strength * 2 ** slider.value).toPrecision(3));
    }
    document.querySelectorAll("img.nlm").forEach(follow);
  });
}

for (const select of document.querySelectorAll(".filters select")) {
  select.addEventListener("change", () => select.form.requestSubmit());
}

document.getElementById("print")?.addEventListener("click", () => window.print());

// While the form for moving a peak is open, a click on a waveform fills it in.
const peak = document.getElementById("correct-peak");
for (const plot of peak ? document.querySelectorAll(".waveform svg") : []) {
  plot.addEventListener("click", (event) => {
    if (!peak.open) return;
    const [left, right, firstMs, lastMs] = plot.dataset.x.split(" ").map(Number);
    const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(plot.getScreenCTM().inverse());
    const { ear, latency_ms, why } = peak.querySelector("form").elements;
    ear.value = plot.closest(".left") ? "left" : "right";
    latency_ms.value = (firstMs + ((x - left) / (right - left)) * (lastMs - firstMs)).toFixed(2);
    why.focus();
  });
}
