"""`scadagw service`: a site as a Windows service, which runs as LocalService."""

import argparse
import io
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

from scadagw.site.loader import load_site

ACCOUNT = r"NT AUTHORITY\LocalService"
RESTART_DELAY_MS = 5000
PATIENCE_MS = 60_000
ACCESS_DENIED = 5
LOG_NAME, LOG_BYTES, LOGS_KEPT = "scadagw.log", 10_000_000, 9


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("service", help="install or remove a Windows service")
    actions = parser.add_subparsers(required=True, dest="action")
    meanings = {"install": "install it", "remove": "stop it and remove it", "run": "what Windows calls"}
    for action, meaning in meanings.items():
        each = actions.add_parser(action, help=meaning)
        each.add_argument("--name", default="scadagw", help="the service's name")
        if action != "remove":
            each.add_argument("site", type=Path, help="the site file")
    parser.set_defaults(command=_service)


def command_line(name: str, site: Path) -> str:
    """Windows starts a service in its system folder, so the path is absolute."""
    return subprocess.list2cmdline(["-m", "scadagw", "service", "run", "--name", name, str(site.absolute())])


@contextmanager
def raising_its_reasons() -> Iterator[None]:
    """A site that cannot start prints why and exits, but a service has nowhere to print."""
    said = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors="backslashreplace")
    try:
        with redirect_stderr(said):
            yield
    except SystemExit:
        said.seek(0)
        raise RuntimeError(said.read().strip()) from None


if sys.platform != "win32":

    def _service(options: argparse.Namespace) -> int:
        print(
            "scadagw service is for Windows. On Linux, use the systemd unit in etc/systemd.", file=sys.stderr
        )
        return 2

else:
    import pywintypes
    import servicemanager
    import win32service
    import win32serviceutil

    def _service(options: argparse.Namespace) -> int:
        try:
            {"install": _install, "remove": _remove, "run": _run}[options.action](options)
        except pywintypes.error as error:
            mend = " This needs an administrator's prompt." if error.winerror == ACCESS_DENIED else ""
            print(f"Windows refuses: {error.strerror}{mend}", file=sys.stderr)
            return 1
        return 0

    def _install(options: argparse.Namespace) -> None:
        site = load_site(options.site)
        manager = win32service.OpenSCManager(None, None, win32service.SC_MANAGER_ALL_ACCESS)
        service = win32service.CreateService(
            manager,
            options.name,
            f"{options.name} ({site.settings.name})",  # must be unique too
            win32service.SERVICE_ALL_ACCESS,
            win32service.SERVICE_WIN32_OWN_PROCESS,
            win32service.SERVICE_AUTO_START,
            win32service.SERVICE_ERROR_NORMAL,
            f'"{sys.executable}" {command_line(options.name, options.site)}',
            None,
            False,
            None,
            ACCOUNT,
            None,
        )
        restart = [(win32service.SC_ACTION_RESTART, RESTART_DELAY_MS)]
        recovery = {"ResetPeriod": 86400, "RebootMsg": "", "Command": "", "Actions": restart}
        win32service.ChangeServiceConfig2(service, win32service.SERVICE_CONFIG_FAILURE_ACTIONS, recovery)
        # Otherwise only a crash counts, and an exception, which pywin32 reports as a stop, does not.
        win32service.ChangeServiceConfig2(service, win32service.SERVICE_CONFIG_FAILURE_ACTIONS_FLAG, True)
        print(f"Installed. Let {ACCOUNT} write to {site.settings.state}, and then: sc start {options.name}")

    def _remove(options: argparse.Namespace) -> None:
        if win32serviceutil.QueryServiceStatus(options.name)[1] != win32service.SERVICE_STOPPED:
            win32serviceutil.StopService(options.name)
            win32serviceutil.WaitForServiceStatus(
                options.name, win32service.SERVICE_STOPPED, PATIENCE_MS // 1000
            )
        win32serviceutil.RemoveService(options.name)
        print("Removed.")

    def _run(options: argparse.Namespace) -> None:
        from twisted.internet import reactor as installed
        from twisted.python.logfile import LogFile

        from scadagw.cli import logs
        from scadagw.cli.run import run_site

        reactor: Any = installed

        class GatewayService(win32serviceutil.ServiceFramework):
            _svc_name_ = _svc_display_name_ = options.name

            def SvcDoRun(self) -> None:
                """What is raised goes to the Windows event log."""
                site = load_site(options.site)
                site.settings.state.mkdir(parents=True, exist_ok=True)
                file = LogFile(LOG_NAME, str(site.settings.state), LOG_BYTES, maxRotatedFiles=LOGS_KEPT)
                with raising_its_reasons():
                    run_site(site, reactor, log=logs.observer(file), handles_signals=False)

            def SvcStop(self) -> None:
                self.ReportServiceStatus(win32service.SERVICE_STOP_PENDING, waitHint=PATIENCE_MS)
                reactor.callFromThread(reactor.stop)

            def SvcShutdown(self) -> None:
                self.SvcStop()

        servicemanager.Initialize()
        servicemanager.PrepareToHostSingle(GatewayService)
        servicemanager.StartServiceCtrlDispatcher()  # type: ignore[no-untyped-call]
