// The page only reports what is typed and shows what the server says; it judges nothing.
"use strict";

const jtite = (() => {
  const marks = {};
  const chosen = {}; // the latest files of each box
  const all = (selector) => document.querySelectorAll(selector);
  const send = (name, value) => Shiny.setInputValue(name, value, { priority: "event" });

  function report(control) {
    const key = control.dataset.field;
    const text = control.type === "checkbox" ? String(control.checked) : control.value;
    for (const twin of all(`select[data-field="${CSS.escape(key)}"]`)) twin.value = text;
    // The server drops an edit of a drawing that it has replaced, which is about to vanish.
    const drawing = control.closest("[data-drawing]")?.dataset.drawing ?? null;
    send("edit", { key, text, drawing });
  }

  // Until a date is typed, its box follows the calendar.
  function followToday() {
    const now = new Date();
    const today = new Date(now - now.getTimezoneOffset() * 60000).toISOString().slice(0, 10);
    for (const box of all("input[data-today]:enabled")) {
      if (box.value === today) continue;
      box.value = today;
      send("edit", { key: "choice:today", text: today, drawing: null });
    }
  }

  // The server knows what it awaits, so it judges whether all has arrived.
  async function sendFiles(box, ticket) {
    for (const body of chosen[box].files) {
      const answer = await fetch(`upload/${ticket}`, { method: "POST", body }).catch(() => null);
      if (!answer?.ok) break;
    }
    send(`${box}_ended`, ticket);
  }

  function refresh() {
    const known = Object.assign({}, ...Object.values(marks));
    for (const place of all("[data-key]")) {
      const [kind, text] = known[place.dataset.key] ?? ["", ""];
      const says = place.querySelector(":scope > .says");
      place.dataset.kind = kind;
      if (says && says.textContent !== text) says.textContent = text;
      place.querySelector(":scope > [data-field]")?.setAttribute("aria-invalid", kind === "error");
      place.querySelector(":scope > button")?.toggleAttribute("disabled", kind === "withdrawn");
    }
    followToday();
  }

  document.addEventListener("input", ({ target }) => {
    if (!target.dataset.field) return;
    delete target.dataset.today;
    report(target);
  });
  document.addEventListener("click", ({ target, detail }) => {
    const button = target.closest("button[data-action]");
    // By a double click's second half, the page may have put something else under the pointer.
    if (!button || (detail > 1 && !("repeats" in button.dataset))) return;
    send(button.dataset.action, button.dataset.argument ?? true);
  });
  document.addEventListener("change", ({ target }) => {
    if (target.type !== "file" || !target.files.length) return;
    const files = Array.from(target.files);
    const serial = (chosen[target.id]?.serial ?? 0) + 1;
    chosen[target.id] = { files, serial };
    target.value = ""; // or choosing the same file again would be no change
    send(`${target.id}_chosen`, { sizes: files.map((file) => [file.name, file.size]), serial });
  });
  $(document).on("shiny:disconnected", () => {
    document.body.classList.add("ended");
    for (const control of all("button:not([role=tab]), input, select, textarea")) control.disabled = true;
  });

  Shiny.addCustomMessageHandler("marks", ({ group, own }) => {
    marks[group] = own;
    refresh();
  });
  Shiny.addCustomMessageHandler("send_files", ({ box, serial, ticket }) => {
    // Shiny would wait for a handler's promise, and show nothing else meanwhile.
    if (chosen[box].serial === serial) sendFiles(box, ticket);
  });
  Shiny.addCustomMessageHandler("ended", ({ text }) => {
    document.getElementById("ended").textContent = text;
  });
  Shiny.addCustomMessageHandler("file", ({ name, content }) => {
    const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
    const link = Object.assign(document.createElement("a"), {
      href: URL.createObjectURL(new Blob([bytes])),
      download: name,
    });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });
  setInterval(followToday, 1000);
  return { refresh };
})();
