"""The real sumo-gui, on a virtual display."""

import ctypes
import os
import shutil
import subprocess
import time

import psutil
import pytest
from PIL import ImageGrab

import ocbf_traci
from ocbf_traci.cosim.gui import POINT_COLOURS
from ocbf_traci.results.files import read_run


@pytest.fixture(scope="module")
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1400x900x24",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


def close_window(display, window):
    """Send the message that a window manager sends when the close button is pressed."""
    x11 = ctypes.CDLL("libX11.so.6")
    x11.XOpenDisplay.restype = ctypes.c_void_p
    server = ctypes.c_void_p(x11.XOpenDisplay(display.encode()))
    protocols, delete = (
        x11.XInternAtom(server, name, 0) for name in (b"WM_PROTOCOLS", b"WM_DELETE_WINDOW")
    )
    client_message, bits = 33, 32
    event = (ctypes.c_long * 24)(client_message, 0, 0, 0, window, protocols, bits, delete)
    x11.XSendEvent(server, ctypes.c_ulong(window), 0, ctypes.c_long(0), event)
    x11.XCloseDisplay(server)


def test_the_window_gives_the_same_result_as_a_headless_run(display, monkeypatch):
    monkeypatch.setenv("DISPLAY", display)
    watched = ocbf_traci.run(duration=2, gui=True, gui_speed=1000)
    assert watched.summary["complete"]
    assert watched.vehicles == ocbf_traci.run(duration=2).vehicles != []


def test_the_window_shows_the_points_and_closing_it_keeps_the_results(
    display, start_command, tmp_path
):
    environment = os.environ | {"DISPLAY": display}
    process = start_command("--gui", "--out", "out", env=environment)

    def running_with_marks():
        if not (tmp_path / "out" / "summary.json").exists():
            return False
        colours = {colour for _, colour in ImageGrab.grab(xdisplay=display).getcolors(1 << 24)}
        return POINT_COLOURS["merge"][:3] in colours and read_run(tmp_path / "out").vehicles

    deadline = time.monotonic() + 120
    while not running_with_marks():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.5)
    [viewer] = psutil.Process(process.pid).children()
    search = ["xdotool", "search", "--onlyvisible", "--name", "SUMO"]
    close_window(display, int(subprocess.check_output(search, env=environment).split()[0]))

    table, message = process.communicate(timeout=60)
    assert process.returncode == 0, message
    assert "The window was closed" in message
    assert "INCOMPLETE" in table
    assert read_run(tmp_path / "out").summary["vehicles"]["entered"] > 0
    assert not viewer.is_running()


@pytest.mark.skipif(os.name == "nt", reason="Windows always has a display")
def test_without_a_display_the_remedy_is_given(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(ocbf_traci.RunError, match="Leave out --gui"):
        ocbf_traci.run(gui=True)
