// Keeps each part of the page current. An unchanged part costs the server a 304.
"use strict";

const PAUSE_MS = 2000;
const problem = document.getElementById("problem");
const troubled = new Map();

function report(part, nodes) {
  if (nodes) troubled.set(part, nodes);
  else troubled.delete(part);
  problem.replaceChildren(...([...troubled.values()][0] ?? []));
}

function unreachable() {
  const message = document.createElement("p");
  message.className = "warning";
  message.textContent = "varcomp serve is not answering. This page keeps trying.";
  return [message];
}

// What the reader has opened or scrolled stays so.
function replace(element, content) {
  const title = (each) => each.querySelector("summary").textContent;
  const open = new Set([...element.querySelectorAll("details[open]")].map(title));
  const scrolled = [...element.querySelectorAll(".scroll")].map((each) => each.scrollLeft);
  element.replaceChildren(content);
  element.querySelectorAll("details").forEach((each) => (each.open = open.has(title(each))));
  element.querySelectorAll(".scroll").forEach((each, k) => (each.scrollLeft = scrolled[k] ?? 0));
}

async function follow(element) {
  const part = element.dataset.part;
  const address = new URL(location);
  address.searchParams.set("part", part);
  let shown = null;
  for (;;) {
    try {
      if (!document.hidden || shown === null) {
        const response = await fetch(address);
        if (!response.ok) throw new Error(response.statusText);
        const html = await response.text();
        const parsed = document.createElement("template");
        if (html !== shown) parsed.innerHTML = html;
        const message = parsed.content.querySelector("[data-problem]");
        report(part, message && [message]);
        if (!message && element.hasAttribute("data-reload")) return location.reload();
        if (!message && html !== shown) replace(element, parsed.content);
        if (!message) shown = html;
      }
    } catch {
      report(part, unreachable());
    }
    await new Promise((resume) => setTimeout(resume, PAUSE_MS));
  }
}

// A filter left at "all" stays out of the address, which is then short enough to share.
const filters = document.querySelector("form");
function choose(event) {
  event.preventDefault();
  const chosen = [...new FormData(filters)].filter(([, value]) => value);
  location.search = new URLSearchParams(chosen);
}
filters?.addEventListener("change", choose);
filters?.addEventListener("submit", choose);
addEventListener("pageshow", () => filters?.reset()); // Back would keep the later choice
document.querySelectorAll("[data-part]").forEach(follow);
