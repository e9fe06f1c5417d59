// The editor's page: it shows the frames that psrnull sends, and sends back the mouse and the keys.

const canvas = document.querySelector("canvas");
const context = canvas.getContext("2d", { alpha: false });
const ENDINGS = {
  4000: "The editor has closed. You can close this tab.",
  4001: "The editor is now open in another tab.",
};
const LOST =
  "The connection is lost. If psrnull is still running, reload this page. Your edits are safe.";
const KEYS = { ArrowLeft: "left", ArrowRight: "right", ArrowUp: "up", ArrowDown: "down" };
let unsaved = false;
let summary = "";

const address = new URL(`socket${location.search}`, location.href);
address.protocol = address.protocol.replace("http", "ws");
const socket = new WebSocket(address);
socket.binaryType = "arraybuffer";

function send(message) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

function sendSize() {
  send({ type: "resize", width: innerWidth, height: innerHeight, ratio: devicePixelRatio });
}

function sendMouse(type, event, more) {
  const box = canvas.getBoundingClientRect();
  const x = (event.clientX - box.left) / box.width;
  const y = (event.clientY - box.top) / box.height;
  send({ type, x, y, shift: event.shiftKey, ctrl: event.ctrlKey, ...more });
}

async function paint(frame) {
  const [width, height, side, count] = new Uint32Array(frame, 0, 4);
  const sheet = await createImageBitmap(new Blob([frame.slice(16 + 4 * count)]));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const across = sheet.width / side;
  const tile = (index) => [(index % across) * side, Math.floor(index / across) * side, side, side];
  new Uint32Array(frame, 16, count).forEach((place, index) => {
    context.drawImage(sheet, ...tile(index), ...tile(place));
  });
  sheet.close();
  canvas.dispatchEvent(new Event("painted"));
  send({ type: "ready" });
}

socket.onopen = () => {
  sendSize();
  send({ type: "ready" });
};
socket.onmessage = ({ data }) => {
  if (typeof data !== "string") return paint(data);
  const state = JSON.parse(data);
  if (state.summary) {
    summary = `${state.summary}\n`;
    return;
  }
  unsaved = state.unsaved;
  document.title = (unsaved ? "● " : "") + state.title;
  canvas.style.cursor = state.cursor;
};
socket.onclose = ({ code }) => {
  unsaved = false;
  document.querySelector("p").textContent = summary + (ENDINGS[code] ?? LOST);
};

let resizing;
window.onresize = () => {
  clearTimeout(resizing);
  resizing = setTimeout(sendSize, 150);
};
window.onbeforeunload = (event) => {
  if (unsaved) event.preventDefault();
};
window.onkeydown = (event) => {
  const control = event.ctrlKey || event.metaKey;
  if (event.altKey || (control && !/^[szy]$/i.test(event.key))) return;
  // Firefox starts a search at a character, and then keeps the keyboard.
  if (event.key.length === 1 || event.key in KEYS || event.key === "Backspace")
    event.preventDefault();
  const key = KEYS[event.key] ?? (event.key.length > 1 ? event.key.toLowerCase() : event.key);
  send({ type: "key", key: (control ? "ctrl+" : "") + key, shift: event.shiftKey });
};
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  sendMouse("press", event, { button: event.button });
};
canvas.onpointermove = (event) => sendMouse("move", event);
canvas.onpointerup = (event) => sendMouse("release", event, { button: event.button });
canvas.oncontextmenu = (event) => event.preventDefault();
canvas.onwheel = (event) => {
  event.preventDefault();
  sendMouse("scroll", event, { step: -event.deltaY / (event.deltaMode ? 3 : 100) });
};
