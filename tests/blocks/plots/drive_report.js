// Works a report's controls as a reader would, and leaves what it saw in the element "seen".
(async function () {
  const one = (selector) => document.querySelector(selector);
  const all = (selector, read) => Array.from(document.querySelectorAll(selector), read);
  const slider = one("input[type=range]"), choice = one("select");
  const seen = { policies: {}, bold: all("b", String).length };

  function hover(element) {
    const box = element.getBoundingClientRect();
    const at = { clientX: box.left + box.width / 2, clientY: box.top + box.height / 2, bubbles: true };
    element.dispatchEvent(new MouseEvent("mousemove", at));
    return one("[role=tooltip]").textContent;
  }

  for (const option of choice.options) {
    choice.selectedIndex = option.index;
    choice.dispatchEvent(new Event("change"));
    const frames = (seen.policies[option.text] = []);
    for (let position = 0; position <= slider.max; position++) {
      slider.value = position;
      slider.dispatchEvent(new Event("input"));
      frames.push({
        tick: one("output").textContent,
        status: one("#status").textContent,
        actuators: all("svg .actuator", (mark) => mark.dataset.label),
        sensors: all("svg .sensor", (mark) => mark.dataset.label),
        lost: all("svg .lost", (mark) => `${mark.classList[0]} ${mark.dataset.label}`),
        struck: all("aside li.lost", (item) => item.textContent),
        listed: all("aside li", (item) => item.textContent),
        fills: all("svg .actuator", (mark) => mark.getAttribute("fill")),
        shapes: all("svg .actuator", (mark) => mark.tagName),
        centres: all("svg .actuator", (mark) => mark.getBBox()).map((box) => [box.x + box.width / 2, box.y + box.height / 2]),
        tooltips: all("svg .actuator", hover),
      });
    }
  }
  slider.value = 0;
  one("#play").click();
  await new Promise((resolve) => setTimeout(resolve, 600));
  one("#play").click();
  seen.playedTo = slider.valueAsNumber;
  seen.costs = all("#costs td:first-child", (cell) => cell.textContent);
  seen.pictures = all("img", (image) => image.naturalWidth);
  seen.sources = all("[src], [href]", (each) => (each.src || each.href).slice(0, 5));
  document.body.innerHTML = `<pre id="seen">${encodeURIComponent(JSON.stringify(seen))}</pre>`;
})();
