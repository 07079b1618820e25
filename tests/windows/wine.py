"""A Wine prefix of the tests' own, and the zip unpacked in it."""

import os
import re
import shutil
import subprocess
import tempfile
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path

FOLDER = "Учёт тепла (котельная 1)"


@dataclass
class Outcome:
    code: int
    text: str


class Wine:
    """Wine stops its services when the last ordinary process ends, so a `cmd` is kept open."""

    def __init__(self, work: Path) -> None:
        self.prefix = work / "prefix"
        self.debug_log = work / "wine.log"
        self.environment = os.environ | {
            "WINEPREFIX": str(self.prefix),
            "WINEDEBUG": "-all,err+eventlog",
            "WINEDLLOVERRIDES": "mscoree,mshtml=",
            "LC_ALL": "C.UTF-8",
            "DISPLAY": "",
        }
        self.keeper: subprocess.Popen | None = None
        self.shut_down()
        # Only a run that cleaned up after itself leaves a prefix worth keeping.
        self.clean_mark = self.prefix / "clean"
        if not self.clean_mark.exists():
            shutil.rmtree(self.prefix, ignore_errors=True)
            assert self.run("wineboot", "--init").code == 0
            self.wineserver("--wait")
        self.clean_mark.unlink(missing_ok=True)
        shutil.copy(work / "bcryptprimitives.dll", self.prefix / "drive_c/windows/system32")

    def boot(self) -> None:
        with self.debug_log.open("w") as log:
            self.keeper = subprocess.Popen(
                ["wine", "cmd"], env=self.environment, stdin=subprocess.PIPE, stdout=log, stderr=log
            )
        # The first process lends its standard error to the services, so no other may overtake it.
        for _ in range(1200):
            if ">" in self.events():
                return
            time.sleep(0.1)
        raise AssertionError(f"Wine did not start:\n{self.events()}")

    def shut_down(self) -> None:
        self.wineserver("--kill")
        self.wineserver("--wait")
        if self.keeper:
            self.keeper.communicate(timeout=30)
            self.keeper = None

    def wineserver(self, option: str) -> None:
        subprocess.run(["wineserver", option], env=self.environment, timeout=120, stderr=subprocess.DEVNULL)

    def run(self, *command: str, cwd: Path | None = None) -> Outcome:
        # A pipe would stay open in whatever Wine starts in the background.
        with tempfile.TemporaryFile() as out:
            done = subprocess.run(
                ["wine", *command],
                env=self.environment,
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
                timeout=180,
            )
            out.seek(0)
            return Outcome(done.returncode, out.read().decode(errors="replace"))

    def events(self) -> str:
        """Wine has no Event Log, but prints what is reported to it."""
        return self.debug_log.read_text(errors="replace")


class Installation:
    """The zip, unpacked under a name with spaces and Cyrillic."""

    def __init__(self, wine: Wine, archive: Path) -> None:
        self.wine = wine
        root = wine.prefix / "drive_c" / FOLDER
        shutil.rmtree(root, ignore_errors=True)
        with zipfile.ZipFile(archive) as opened:
            opened.extractall(root)
        self.folder = root / "meterua"
        self.windows_folder = rf"C:\{FOLDER}\meterua"

    def meterua(self, *arguments: str) -> Outcome:
        return self.wine.run(rf"{self.windows_folder}\meterua.exe", *arguments, cwd=self.folder)

    def service(self, *arguments: str, code: int = 0) -> str:
        outcome = self.meterua("service", *arguments)
        assert outcome.code == code, outcome.text
        return outcome.text

    def log(self) -> str:
        return (self.folder / "logs/meterua.log").read_text()

    def url(self) -> str:
        return re.findall(r"opc\.tcp://\S+:\d+", self.log())[-1]
