// Uses the map as a person would. browser.rs serves the two meshes and acts on what this prints.
// Screenshots are left in the given directory.

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import puppeteer from "puppeteer-core";

const [small, large, screenshots] = process.argv.slice(2);
const DESKTOP = { width: 1280, height: 760 };
const PHONE = { width: 390, height: 800, deviceScaleFactor: 2, isMobile: true, hasTouch: true };
const complaints = [];

const browser = await puppeteer.launch({
  executablePath: execSync("command -v chromium || command -v chromium-browser || command -v google-chrome")
    .toString()
    .trim(),
  pipe: true,
  // Chromium's sandbox does not start as root. No name resolves, so it stays on loopback.
  args: [
    "--no-sandbox",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ],
});

async function open(url, viewport, scheme) {
  const page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on(
    "console",
    (message) => message.text().includes("Content Security") && complaints.push(message.text()),
  );
  page.on("request", (request) => request.url().startsWith(url) || complaints.push(request.url()));
  await page.setViewport(viewport);
  await page.emulateMediaFeatures([{ name: "prefers-color-scheme", value: scheme }]);
  await page.goto(url);
  await page.waitForSelector("#paths li");
  await page.waitForSelector('#nodes-layer[aria-busy="false"]');
  return page;
}

function shows(page, selector, text) {
  const test = (selector, text) => document.querySelector(selector).textContent.includes(text);
  return page.waitForFunction(test, { polling: 50 }, selector, text);
}

/** The number and the bounds, on the page, of a layer's pixels that have a colour of the style sheet. */
function painted(page, layer, name) {
  return page.$eval(
    layer,
    (canvas, name) => {
      const probe = new OffscreenCanvas(1, 1).getContext("2d");
      probe.fillStyle = getComputedStyle(canvas).getPropertyValue(name);
      probe.fillRect(0, 0, 1, 1);
      const wanted = probe.getImageData(0, 0, 1, 1).data;
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const box = canvas.getBoundingClientRect();
      const found = { count: 0, left: Infinity, right: 0, top: null };
      for (let i = 0; i < data.length; i += 4) {
        if (data[i + 3] < 60 || [0, 1, 2].some((c) => Math.abs(data[i + c] - wanted[c]) > 4)) continue;
        const x = box.left + ((i / 4) % canvas.width) / devicePixelRatio;
        found.count++;
        found.left = Math.min(found.left, x);
        found.right = Math.max(found.right, x);
        found.top ??= { x, y: box.top + i / 4 / canvas.width / devicePixelRatio };
      }
      return found;
    },
    name,
  );
}

async function fitsAPhoneInTheDark() {
  const page = await open(small, PHONE, "dark");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width);
  assert.equal(await page.$eval("body", (body) => getComputedStyle(body).backgroundColor), "rgb(20, 27, 39)");
  await page.screenshot({ path: `${screenshots}/map-phone.png`, fullPage: true });
  const { top } = await painted(page, "#nodes-layer", "--node");
  await page.touchscreen.tap(top.x, top.y + 4);
  await shows(page, "#paths", "direct");
  assert.match(page.url(), /#to=10\.0\.0\.2$/);
  await page.close();
}

async function showsAThousandNodes() {
  const page = await open(large, DESKTOP, "dark");
  assert.equal(await page.$eval("#nodes-layer", (canvas) => canvas.ariaLabel), "1,000 nodes and 2,994 links");
  const whole = await painted(page, "#nodes-layer", "--node");
  assert.ok(whole.count > 1000 * 15, `nodes cover each other: ${whole.count} pixels`);
  await page.screenshot({ path: `${screenshots}/map-large.png` });
  const before = await painted(page, "#paths-layer", "--path-0");
  await page.click("#fit-paths");
  await page.evaluate(() => new Promise(requestAnimationFrame));
  const after = await painted(page, "#paths-layer", "--path-0");
  assert.ok(after.count > before.count, "the view closes in on the paths");
  await page.screenshot({ path: `${screenshots}/map-large-paths.png` });
  await page.close();
}

async function followsAFailure() {
  const page = await open(small, DESKTOP, "light");
  await shows(page, "#paths", "via 10.0.0.23.0 Mbit/sshare 50%RTT 4.2 msloss 1.5%");
  await shows(page, "#problems", "<img src=x>");
  assert.equal(await page.$("#problems img"), null);
  for (const quality of ["--good", "--fair", "--poor"]) {
    assert.ok((await painted(page, "#links-layer", quality)).count > 100, quality);
  }
  const before = await painted(page, "#links-layer", "--down");
  console.log("cut a link");
  await shows(page, "#events", "Reported down 10.0.0.2 – 10.0.0.6, 7 packets");
  await shows(page, "#total", "5.0 Mbit/s");
  await page.screenshot({ path: `${screenshots}/map-small.png` });
  assert.ok(
    (await painted(page, "#links-layer", "--down")).count > before.count + 100,
    "the cut link stays, in red",
  );
  assert.equal((await painted(page, "#paths-layer", "--path-0")).count, 0, "its path is gone");

  await page.click("#destination", { count: 3 });
  await page.keyboard.type("<b>nowhere\n");
  await shows(page, "#carrier", "Not an IPv4 address.");
  console.log("stop the router");
  await shows(page, "#connection", "No answer");
}

try {
  await fitsAPhoneInTheDark();
  await showsAThousandNodes();
  await followsAFailure();
  assert.deepEqual(complaints, []);
} finally {
  await browser.close();
}
