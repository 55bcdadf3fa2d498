// Texts from devices and apps reach the page only as text nodes.

const REFRESH_MS = 1000;
const CHART_REFRESH_MS = 5000;
const ENERGY_CONTROL = 5;
const CONTROL_STATES = ["autonomous", "controlled", "limited", "failsafe", "override"];
const STANDINGS = {
  unconfirmed: "Not yet confirmed",
  pending_removal: "Removal pending",
  expired: "Expired: add it again",
  old_ca: "Under a replaced CA: recommission it",
};

const $ = (id) => document.getElementById(id);
const date = (unix) => new Date(unix * 1000).toISOString().slice(0, 10);
const power = (milliwatts) => (milliwatts === null ? "no limit" : `${milliwatts / 1e6} kW`);
const deviceName = (member) => member.label || `${member.vendor} ${member.product}`.trim() || member.id;

/** The invitation that this page made, while it is open. */
let invitation = null;
/** Counts refreshes, so that a slow answer cannot replace a newer one. */
let latest = 0;
/** The members that take limits. */
let limitable = [];
/** When the charts are next fetched. */
let chartsDue = 0;

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

const line = (text, className = "") => element("div", className, text);

function notify(text, className = "") {
  Object.assign($("notice"), { textContent: text, hidden: !text, className: `banner ${className}` });
}

/** Spells out the characters with which a name could reverse the sentence around it. */
function withoutReversal(_key, value) {
  const spelled = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return typeof value === "string" ? value.replace(/\p{Bidi_Control}/gu, spelled) : value;
}

async function call(method, path, body) {
  const headers = { Authorization: `Bearer ${sessionStorage.token}`, "Content-Type": "application/json" };
  const response = await fetch(`v1/${path}`, { method, headers, body: JSON.stringify(body) });
  const answer = JSON.parse(await response.text(), withoutReversal);
  if (!response.ok) throw Object.assign(new Error(answer.message), { status: response.status });
  return answer;
}

/** Runs what a button stands for, and shows how it went. */
async function act(button, work) {
  button.disabled = true;
  notify("");
  try {
    notify((await work()) ?? "");
  } catch (error) {
    notify(`That failed: ${error.message}.`, "bad");
  }
  button.disabled = false;
  await refresh();
}

/** Runs `work` only once the user has confirmed `question`. */
function confirmThen(button, question, work) {
  $("question-text").textContent = question;
  $("yes").textContent = button.textContent;
  $("yes").onclick = () => void act(button, work);
  $("question").showModal();
}

function confirmedButton(verb, question, work) {
  const button = element("button", "", verb);
  button.onclick = () => confirmThen(button, question, work);
  return button;
}

function memberCells(member) {
  const name = deviceName(member);
  const remove = confirmedButton("Remove", `Remove “${name}” (${member.id}) from the zone?`, async () => {
    const { removal } = await call("DELETE", `members/${member.id}`);
    if (removal === "done") return `“${name}” has left the zone.`;
    return `“${name}” is offline. It is revoked, and will be removed when it next appears.`;
  });
  const limits = member.limits.flatMap((limit) => [
    line(`Endpoint ${limit.endpoint}: ${power(limit.effective_mw)}`),
    line(`${CONTROL_STATES[limit.control_state] ?? "unknown"}; this zone: ${power(limit.own_mw)}`, "quiet"),
  ]);
  const troubles = member.wishes
    .filter((wish) => wish.trouble)
    .map((wish) => line(`Endpoint ${wish.endpoint} has not taken its ${wish.subject}: ${wish.trouble}`, "bad"));
  return [
    [line(name), line(member.serial_number, "quiet"), line(member.id, "quiet")],
    [
      member.connected ? line("Connected", "good") : line("Offline", "bad"),
      line(STANDINGS[member.state] ?? "", "bad"),
      line(member.problem ?? "", "quiet"),
    ],
    [...limits, ...troubles],
    [line(`Valid until ${date(member.certificate.expires_at)}`), line(member.certificate.serial, "quiet")],
    member.state === "pending_removal" ? [] : [remove],
  ];
}

function adminCells(admin) {
  const revoke = confirmedButton("Revoke", `Revoke the token of “${admin.name}”?`, async () => {
    await call("DELETE", `admins/${admin.id}`);
    return `The token of “${admin.name}” is revoked.`;
  });
  return [
    [line(admin.name), line(`${admin.kind === "app" ? "App" : "HTTPS token"} ${admin.id}`, "quiet")],
    [line(admin.permissions.join(", "))],
    [admin.revoked ? line("Revoked", "bad") : line(date(admin.expires_at))],
    admin.revoked ? [] : [revoke],
  ];
}

function revocationCells({ serial, device, revoked_at, reason }) {
  return [serial, device, date(revoked_at), reason.replaceAll("_", " ")].map((text) => [line(text)]);
}

/** Leaves an unchanged table alone, so that focus and selections survive. */
function fill(id, items, cells) {
  const content = JSON.stringify(items, (key, value) => (key === "last_seen" ? undefined : value));
  if ($(id).shown === content) return;
  $(id).shown = content;
  const row = (item) => element("tr", "", ...cells(item).map((cell) => element("td", "", ...cell)));
  $(id).replaceChildren(...items.map(row));
}

/** Leaves an unchanged list alone, and keeps the choice if it is still offered. */
function offer(id, choices) {
  const content = JSON.stringify(choices);
  if ($(id).shown === content) return;
  $(id).shown = content;
  const chosen = $(id).value;
  $(id).replaceChildren(...choices.map(([value, text]) => new Option(text, value, false, value === chosen)));
}

const limitedEndpoints = (member) => member.endpoints.filter(({ features }) => features.includes(ENERGY_CONTROL));
const chosenMember = () => limitable.find((member) => member.id === $("chosen").value);

function showEnergy(members) {
  limitable = members.filter((member) => member.state !== "pending_removal" && limitedEndpoints(member).length);
  $("energy").hidden = !limitable.length;
  offer("chosen", limitable.map((member) => [member.id, `${deviceName(member)} (${member.id.slice(0, 4)})`]));
  const member = chosenMember();
  const endpoints = member ? limitedEndpoints(member).map(({ id }) => [`${id}`, `endpoint ${id}`]) : [];
  offer("limit-endpoint", [["", "every endpoint"], ...endpoints]);
  if ($("charts").member !== member?.id) {
    $("charts").member = member?.id;
    $("charts").replaceChildren();
    chartsDue = 0;
  }
  if (member && performance.now() >= chartsDue) void showCharts(member);
}

/** The owner draws them from numbers alone. */
async function showCharts(member) {
  chartsDue = Infinity;
  const { charts } = await call("GET", `members/${member.id}/charts`).catch(() => ({ charts: [] }));
  if ($("charts").member !== member.id) return;
  if (chartsDue === Infinity) chartsDue = performance.now() + CHART_REFRESH_MS;
  const figure = ({ endpoint, svg }) => {
    const drawing = new DOMParser().parseFromString(svg, "text/html").querySelector("svg");
    return element("figure", "", element("figcaption", "quiet", `Endpoint ${endpoint}`), drawing);
  };
  $("charts").replaceChildren(...charts.map(figure));
}

/** The question names what the form held when it was asked, and just that is sent. */
function askToLimit(button, kilowatts) {
  const member = chosenMember();
  const place = `${$("limit-endpoint").selectedOptions[0].text} of “${deviceName(member)}” (${member.id})`;
  const body = { power: "none", endpoint: Number($("limit-endpoint").value) || undefined };
  let question = `Lift this zone's limit on ${place}?`;
  if (kilowatts !== null) {
    Object.assign(body, { power: `${kilowatts}kW`, duration: $("limit-duration").value || undefined });
    question = `Limit ${place} to ${kilowatts} kW for ${$("limit-duration").selectedOptions[0].text}?`;
    if (kilowatts < 4.14) question += " A car that charges on three phases pauses below 4.14 kW.";
  }
  confirmThen(button, question, async () => {
    const { limits, warnings } = await call("POST", `members/${member.id}/limit`, body);
    chartsDue = 0;
    const inForce = limits.map((limit) => `${power(limit.effective_mw)} on endpoint ${limit.endpoint}`);
    return [`In force: ${inForce.join(", ")}.`, ...warnings.map((warning) => `But ${warning}.`)].join(" ");
  });
}

function showInvitation(open) {
  if (!open || open.asking) invitation = null;
  $("invite").hidden = Boolean(open);
  $("invitation").hidden = !open;
  $("invitation-image").hidden = !invitation;
  $("invitation-text").textContent = invitation?.qr ?? "";
  $("accept").hidden = !open?.asking;
  if (!open) return;
  const end = new Date(open.expires_at * 1000).toLocaleTimeString();
  const waiting = invitation ? `Scan this with the app before ${end}.` : `An invitation is open until ${end}.`;
  $("invitation-step").textContent = open.asking ? `Make “${open.asking}” an admin?` : waiting;
}

/** Shows the zone, or with `null` the login. */
function show(zone) {
  $("login").hidden = Boolean(zone);
  $("zone").hidden = $("log-out").hidden = !zone;
  $("name").textContent = document.title = zone?.name ?? "MASH zone";
  $("facts").textContent = zone
    ? `${zone.type === "grid" ? "Grid" : "Local"} zone ${zone.id}${zone.dissolving ? ", being dissolved" : ""}` +
      ` · CA valid until ${date(zone.ca.expires_at)} · controller valid until ${date(zone.controller.expires_at)}`
    : "";
  fill("members", zone?.members ?? [], memberCells);
  showEnergy(zone?.members ?? []);
  const unreadable = (zone?.unreadable ?? []).map(({ id, problem }) => `Member ${id} is left out: ${problem}.`);
  Object.assign($("unreadable"), { textContent: unreadable.join(" "), hidden: !unreadable.length });
  fill("admins", zone?.admins ?? [], adminCells);
  fill("revoked", zone?.revoked ?? [], revocationCells);
  $("revocations").hidden = !zone?.revoked.length;
  showInvitation(zone?.invitation);
}

async function refresh() {
  const mine = ++latest;
  const outcome = sessionStorage.token ? await call("GET", "zone").catch((error) => error) : null;
  if (mine !== latest) return;
  const failed = outcome instanceof Error;
  const refused = failed && [401, 403].includes(outcome.status);
  $("outage").hidden = !failed || refused;
  if (refused) {
    sessionStorage.clear();
    notify(`You are not logged in: ${outcome.message}.`, "bad");
  }
  if (!failed || refused) show(failed ? null : outcome);
}

function onSubmit(id, work) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    act($(id).querySelector("button"), work);
  };
}

onSubmit("login", () => {
  // A header holds only ASCII, and so does every real token.
  sessionStorage.token = encodeURIComponent($("token").value.trim()) || "-";
  $("token").value = "";
});
onSubmit("commission", async () => {
  notify("Looking for the device…");
  const member = await call("POST", "members", { qr: $("qr").value });
  $("qr").value = "";
  return `“${deviceName(member)}” has joined the zone.`;
});
onSubmit("invite", async () => {
  const permissions = $("may-remove").checked ? ["commission", "remove"] : ["commission"];
  invitation = await call("POST", "invitation", { permissions, days: $("days").valueAsNumber });
  $("invitation-image").src = `data:image/svg+xml,${encodeURIComponent(invitation.svg)}`;
});
for (const [id, accept] of [["accept", true], ["decline", false]]) {
  $(id).onclick = () =>
    act($(id), async () => {
      const { admin } = await call("POST", "invitation/answer", { accept });
      return admin && `“${admin.name}” is now an admin.`;
    });
}
$("chosen").onchange = () => showEnergy(limitable);
$("limit").onsubmit = (event) => {
  event.preventDefault();
  askToLimit($("set-limit"), $("limit-kw").valueAsNumber);
};
$("lift-limit").onclick = () => askToLimit($("lift-limit"), null);
$("log-out").onclick = () => act($("log-out"), () => sessionStorage.clear());

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
