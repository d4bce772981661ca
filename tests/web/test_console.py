"""The console, in Chromium. With SCREENSHOTS set to a folder, each page is saved there."""

import os
import re
import shutil
import signal
import sys
from importlib.util import find_spec

from tests.interop.simulators import simulate
from tests.interop.support import SCADAGW, TOKEN, Gateway, Iec104Client, InteropCase, Master, eventually
from tests.support.ports import free_port
from tests.support.sites import require

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

# The next poll is held back, since it would fetch the rows anyway.
SCROLL_DURING_A_FETCH = """
    const [done, rows, later, ask] = [arguments[0], document.getElementById("tag-rows"), setTimeout, fetch];
    window.setTimeout = (call, ...rest) => {
      if (call.name !== "poll") return later(call, ...rest);
      window.setTimeout = later;
      window.resumePolling = () => later(call, ...rest);
      window.fetch = (...request) => {
        window.fetch = ask;
        rows.scrollTop = 5000 * 32;
        return new Promise((resolve) => later(resolve, 100)).then(() => ask(...request)).finally(done);
      };
      rows.scrollTop = 0;
    };
"""
AS_IF_BEYOND_LOOPBACK = """
from scadagw.cli.main import main
from scadagw.site.settings import WebSettings
WebSettings.is_loopback = False
main()
"""


class ConsoleCase(InteropCase):
    def setUp(self):
        super().setUp()
        chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
        require(chromium and driver and find_spec("selenium"), "Chromium and chromedriver")
        from selenium import webdriver

        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        options.ignore_local_proxy_environment_variables()
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        for flag in [
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--no-proxy-server",
            "--window-size=1280,900",
            *QUIET,
            *as_root,
        ]:
            options.add_argument(flag)
        self.browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
        self.addCleanup(self.browser.quit)
        self.addCleanup(self.assert_no_script_failed)

    def assert_no_script_failed(self):
        self.assertEqual(
            [entry for entry in self.browser.get_log("browser") if entry["source"] != "network"], []
        )

    def open(self, page=""):
        self.browser.get(f"http://127.0.0.1:{self.api_port}/#/{page}")

    def text(self, selector="main"):
        return self.browser.execute_script(
            "return document.querySelector(arguments[0])?.innerText ?? ''", selector
        )

    def see(self, words, selector="main"):
        eventually(lambda: words in self.text(selector))

    def find(self, selector):
        return eventually(lambda: self.browser.find_elements("css selector", selector))[0]

    def press(self, label, within="main"):
        """By keyboard."""
        path = f"//{within}//*[self::button or self::a][normalize-space()='{label}']"
        eventually(lambda: self.browser.find_elements("xpath", path))[0].send_keys("\n")

    def sign_in(self, token=TOKEN):
        self.find("dialog[open] input").send_keys(token + "\n")

    def confirm(self, verb, outcome="success"):
        self.see("Send this command?", "dialog")
        self.press(verb, "dialog")
        self.see(outcome, "#outcome")
        self.press("Done", "dialog")

    def photograph(self, name):
        if folder := os.environ.get("SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{name}.png")


class ConsoleTests(ConsoleCase):
    def test_the_demo(self):
        arguments = ["demo", "--web", f"127.0.0.1:{self.api_port}"]
        demo = Gateway(
            self,
            [*SCADAGW, *arguments],
            self.api_port,
            env={"SCADAGW_TOKEN": TOKEN, "TMPDIR": str(self.folder)},
        )
        guide = "\n".join(demo.until("From an IEC 104 client"))
        master = Master(self, re.search(r"DNP3 outstation +(\S+)", guide)[1], "--unsol")
        self.open()
        self.see("● communicating", "#link-scada")
        self.see("nobody connected", "#link-dispatch")
        self.see("B/s", "#link-plc")
        self.photograph("overview")

        self.press("Tags", "header")
        self.see("feeder1.energy")
        self.photograph("tags")
        self.press("feeder1.current")
        self.see("DB1.DBF0")
        values = set()
        eventually(
            lambda: (
                values.add(self.text("#value")) or len(values) > (40 if "SCREENSHOTS" in os.environ else 2)
            )
        )
        self.assertIn("dispatch: Nobody has connected.", self.text())
        self.assertIn("V", self.find(".trend path").get_attribute("d"))
        self.photograph("tag")

        self.open("tag/feeder1.closed")
        self.press("Trip")
        self.sign_in("wrong")
        self.see("That token cannot command.", "dialog")
        self.sign_in()
        self.see("Send this command?", "dialog")
        self.photograph("confirm")
        self.browser.switch_to.active_element.send_keys("\n")  # a stray Enter cancels
        self.assertEqual(demo.call("commands")["commands"], [])
        self.press("Trip")
        self.confirm("Trip")
        self.see("off", "#value")
        self.photograph("breaker")
        self.open("tag/feeder1.limit")
        self.find("input[name=value]").send_keys("601\n")
        self.confirm("Set to 601 A", "above the maximum")
        self.press("Commands", "header")
        self.see("trip")
        self.photograph("commands")

        self.open("driver/scada")
        self.see("TRACE")
        eventually(lambda: master.poll() and "05 64" in self.text(".trace"))
        self.assertIn("AI g30v5", self.text(".trace"))
        self.photograph("driver")
        self.open("driver/plc")
        self.press("Go offline")
        self.confirm("Go offline")
        self.see("offline", "#state")
        self.open()
        self.see("not communicating: plc", ".summary")
        self.open("tag/feeder1.current")
        self.see("bad: comm lost", "#quality")
        self.see("plc: The driver is offline.")

        self.open("tag/feeder1.closed")
        self.press("Close")
        self.see("Send this command?", "dialog")
        demo.process.send_signal(signal.SIGSTOP)
        self.see("Nothing below is live", "#banner")
        self.assertFalse(self.find("dialog").get_property("open"))
        self.assertTrue(self.find("main").get_property("inert"))
        self.photograph("lost")
        demo.process.send_signal(signal.SIGCONT)
        eventually(lambda: not self.text("#banner"))

    def test_a_link_fails_among_100000_tags_and_text_stays_text(self):
        plc, iec104, markup = free_port(), free_port(), "<img src=x onerror=alert(1)>"
        simulator = simulate(self, "s7", "--listen", f"127.0.0.1:{plc}")
        toml = f'[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1:{plc}"\n'
        toml += f'[drivers.dispatch]\ntype = "iec104-server"\nlisten = "127.0.0.1:{iec104}"\n'
        rows = f"tag,type,initial,description,plc\na/b,text,{markup},{markup}\namps,float,,,DB1.DBF0\nm[1..100000],int,7"
        self.start(toml, rows)
        Iec104Client(self, iec104)
        self.open()
        self.see("No link is in trouble")
        simulator.kill()
        self.see("the connection was refused", "#link-plc")
        self.assertIn("✕ no connection", self.text("#link-plc"))
        self.photograph("failure")

        self.open("tags")
        self.see("100,002 tags")
        self.assertEqual(self.text().count(markup), 2)
        self.find("#tag-rows").send_keys("\ue010")  # End
        self.see("m100000")
        last = "const rows = document.querySelectorAll('#tag-rows .row'); return [rows.length, rows[rows.length - 1].getBoundingClientRect().bottom]"
        eventually(
            lambda: self.browser.execute_script(last)[1] < self.browser.execute_script("return innerHeight")
        )
        self.assertLess(self.browser.execute_script(last)[0], 120)
        self.browser.execute_async_script(SCROLL_DURING_A_FETCH)
        self.see("m5000\n")
        self.browser.execute_script("resumePolling()")
        self.find("input[name=search]").send_keys("m9999")
        self.see("11 tags")
        self.open("tag/a%2Fb")
        self.see(markup, "#value")
        self.assertEqual(self.browser.find_elements("css selector", "img"), [])

    def test_a_read_token_and_a_slip_of_the_hand(self):
        rows = "tag,type,access,initial\nb,bool,rw,0\nn,int,,9007199254740993\nf,float,,123456789.5"
        gateway = self.start(
            'read_token = "look"', rows, [sys.executable, "-c", AS_IF_BEYOND_LOOPBACK, "run"]
        )
        self.open("tags")
        self.see("Sign in to see", "#banner")
        self.press("Sign in", "header")
        self.sign_in("look")
        self.see("9007199254740993")
        self.see("123456789.5")

        self.open("tag/b")
        self.press("Close")
        self.sign_in("wrong")
        self.see("not the gateway's token", "dialog")
        self.assertEqual(self.browser.execute_script("return sessionStorage.token"), "look")
        self.sign_in()
        self.see("Send this command?", "dialog")
        place = self.find("#confirm").rect
        click = {"x": place["x"] + 9, "y": place["y"] + 9, "button": "left"}

        def mouse(count):
            for kind in ("mousePressed", "mouseReleased"):
                self.browser.execute_cdp_cmd(
                    "Input.dispatchMouseEvent", {**click, "type": kind, "clickCount": count}
                )

        mouse(2)
        self.assertIn("Send this command?", self.text("dialog"))
        mouse(1)
        self.see("success", "#outcome")
        self.press("Done", "dialog")
        self.press("Trip")
        self.open("tag/n")
        eventually(lambda: not self.find("dialog").get_property("open"))
        self.assertEqual(len(gateway.call("commands")["commands"]), 1)

        failing = """
            const real = fetch;
            window.fetch = async () => new Response('{"error": "it failed"}', { status: 500 });
            const { command } = await import("./console/api.js");
            return command("b", "").finally(() => (window.fetch = real));
        """
        self.assertEqual(self.browser.execute_script(failing)["status"], "unknown")
        self.press("Sign out", "header")
        eventually(lambda: self.text("#banner") and not self.text())

    def test_a_driver_is_switched_interrogated_and_taken_offline_and_back(self):
        main, backup = (f"127.0.0.1:{free_port()}" for _ in range(2))
        for address in (main, backup):
            simulate(self, "iec104", "--listen", address)
        toml = f'[drivers.bay]\ntype = "iec104-client"\nconnect = ["{main}", "{backup}"]\nstation = 1\n'
        gateway = self.start(toml, "tag,type,bay\na,float,M_ME_TF_1 1")

        def peers():
            return gateway.call("drivers")["drivers"][0]["connected_to"]

        self.open("driver/bay")
        self.see("communicating", "#state")
        self.press("Switch address")
        self.sign_in()
        self.confirm("Switch address")
        eventually(lambda: peers() == [backup])
        self.see("communicating", "#state")
        for verb, state in (
            ("Interrogate", "communicating"),
            ("Go offline", "offline"),
            ("Go online", "communicating"),
        ):
            self.press(verb)
            self.confirm(verb)
            self.see(state, "#state")

    def test_hidden_tabs_leave_connections_for_the_one_in_view(self):
        self.start("", "tag,type,initial\na,int,1")
        for _ in range(7):
            self.browser.switch_to.new_window("tab")
            self.open("tag/a")
            self.find(".trend path")
