// Texts from devices and apps reach the page only as text nodes.

const REFRESH_MS = 1000;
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

function confirmedButton(verb, question, work) {
  const button = element("button", "", verb);
  button.onclick = () => {
    $("question-text").textContent = question;
    $("yes").textContent = verb;
    $("yes").onclick = () => void act(button, work);
    $("question").showModal();
  };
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
  return [
    [line(name), line(member.serial_number, "quiet"), line(member.id, "quiet")],
    [
      member.connected ? line("Connected", "good") : line("Offline", "bad"),
      line(STANDINGS[member.state] ?? "", "bad"),
      line(member.problem ?? "", "quiet"),
    ],
    limits,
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
$("log-out").onclick = () => act($("log-out"), () => sessionStorage.clear());

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
