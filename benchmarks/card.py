"""On the virtual card: time to locate against a plain loop, and how soon Stop takes effect.

There is no background, and one photon in a hundred gates of 100 us (alpha 0.99). Each pair of loops
runs the same q-sectioning through the same client, taking turns so that both meet the same load.
Opening the card is not timed. With a fixed beam the plain loop would need many minutes, so those
searches are cut short, and only the time that a gate takes is compared.

The plain loop is charged one write, one gate and one read a query, and nothing for settling, for
the read that zeroes its gate, or for deciding. The driver is charged everything. A read comes late,
so the plain loop's counts are thinned to those of the gate that was asked for.
"""

import math
import time
from contextlib import ExitStack, closing
from threading import Event

import numpy as np
from card_support import EMITTER, GATE_S, LOSSY, served
from nidaqmx.stream_readers import CounterReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter

from halflie import Block, Plan, Readout, Rig, Runner, Search, Specimen, load_rig
from halflie_instruments.ni import open_card
from halflie_instruments.ni.link import Link
from halflie_instruments.ni.shutter import Shutter
from halflie_instruments.ni.wiring import Wiring
from halflie_instruments.virtual.server import VirtualDaq

FIXED_BEAM = {
    "hardware.size": None,
    "beam.shape": "fixed",
    "beam.max_width_um": None,
    "timing.resize_s": None,
}
# The changes to the rig, the options of q-sectioning, and the seconds after which a search is cut.
SETTINGS = {
    "Fixed beam, 100 µs gates": (FIXED_BEAM, {"dwell_s": GATE_S}, 2.0),
    "Square beam, 100 µs gates": ({}, {"dwell_s": GATE_S}, math.inf),
    "Square beam, gates of its own choice": ({}, {}, math.inf),
}
SECONDS_A_ROW = 20
FEWEST_SEARCHES = 3
STOPS = 20
# A plain loop has no restarts, so short blocks cost it nothing, and let it be cut in time.
PLAIN_QUERIES = 500


class PlainLoop:
    """An instrument timed by software. `charged_s` is the time that counts against it."""

    def __init__(self, rig: Rig) -> None:
        self._wiring, self._cleanup = Wiring(rig), ExitStack()
        hardware = self._wiring.hardware
        link = self._cleanup.enter_context(closing(Link(hardware.server)))
        outputs, counter = (self._cleanup.enter_context(link.new_task()) for _ in range(2))
        for channel in self._wiring.channels:
            outputs.ao_channels.add_ao_voltage_chan(f"{hardware.device}/{channel.pin}")
        counter.ci_channels.add_ci_count_edges_chan(f"{hardware.device}/ctr0")
        outputs.start()
        counter.start()
        self._writer = AnalogMultiChannelWriter(outputs.out_stream)
        self._writer.verify_array_shape = False
        self._read = CounterReader(counter.in_stream).read_one_sample_uint32
        self._shutter = Shutter(link, link.card(hardware.device), hardware.shutter, self._cleanup)
        self._shutter.open()
        self._random = np.random.default_rng(1)
        self.charged_s = 0.0

    def run(self, block: Block, cancel: Event) -> Readout:
        self._shutter.still_open()
        counts = []
        for volts, gate_s in zip(self._wiring.levels(block), block.gate_s, strict=True):
            began = time.perf_counter()
            self._writer.write_one_sample(volts)
            written = time.perf_counter()
            before, opened = self._read(), time.perf_counter()
            while time.perf_counter() < opened + gate_s:
                pass
            photons = (self._read() - before) % 2**32
            open_s = time.perf_counter() - opened
            self.charged_s += written - began + open_s
            counts.append(self._random.binomial(photons, gate_s / open_s))
            if counts[-1] and block.stop_on_photon:
                break
        return Readout(np.array(counts))

    def rest(self) -> None:
        """Its shutter stays open until it is closed."""

    def close(self) -> None:
        self._shutter.close()
        self._cleanup.close()


def locate(rig: Rig, plain: bool, options: dict[str, float], cut_s: float) -> tuple[float, ...]:
    """One search's seconds, its counting time in gates of 100 us, and whether it was wrong."""
    with closing(PlainLoop(rig) if plain else open_card(Plan(rig))) as instrument:
        search, counted_s = Search(rig, "qsection", **options), 0.0
        began = time.perf_counter()
        while not search.done and time.perf_counter() < began + cut_s:
            block = search.ask()
            readout = instrument.run(block[:PLAIN_QUERIES] if plain else block, Event())
            counted_s += block.gate_s[: len(readout)].sum()
            search.tell(readout)
        time_s = instrument.charged_s if plain else time.perf_counter() - began
    return time_s, counted_s / GATE_S, search.done and not search.result.box.holds(EMITTER)


def compare(name: str, rig: Rig, options: dict[str, float], cut_s: float) -> str:
    rounds, deadline = [], time.perf_counter() + SECONDS_A_ROW
    while time.perf_counter() < deadline or len(rounds) < FEWEST_SEARCHES:
        rounds.append([locate(rig, plain, options, cut_s) for plain in (True, False)])
    # Each has a row a round, and a column a loop.
    times_s, gates, wrong = np.moveaxis(np.array(rounds), 2, 0)
    mean_s, error_s = times_s.mean(axis=0), times_s.std(axis=0, ddof=1) / math.sqrt(len(rounds))
    speed_up, gate_us = mean_s[0] / mean_s[1], 1e6 * mean_s / gates.mean(axis=0)
    located = [f"{mean:.2f} ± {error:.2f}" for mean, error in zip(mean_s, error_s, strict=True)]
    located.append(f"{speed_up:.1f} ± {speed_up * math.hypot(*(error_s / mean_s)):.1f}")
    return (
        f"| {name} | {len(rounds)} | {wrong.sum():.0f} "
        f"| {' | '.join(located if cut_s == math.inf else '---')} "
        f"| {gate_us[0]:.0f} | {gate_us[1]:.0f} | {gate_us[0] / gate_us[1]:.1f} |"
    )


def report_locating() -> None:
    print(
        "| Setting | Searches each | Wrong | Plain loop, s | Driver, s | Speed-up "
        "| Plain, µs a gate | Driver, µs a gate | Their ratio |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for name, (changes, options, cut_s) in SETTINGS.items():
        with served("virtual-ni-shaped", LOSSY | changes) as rig_file:
            print(compare(name, load_rig(rig_file), options, cut_s), flush=True)


def report_stopping() -> None:
    plan = Plan(load_rig("virtual-ni").replace(signal_cps=5e3), "qsection", specimen=Specimen.at())
    dark_s, parked_s = [], []
    with VirtualDaq(plan) as daq:
        for wait_s in np.random.default_rng(1).uniform(0.02, 0.3, STOPS):
            runner = Runner(plan.replace(rig=daq.connect()))
            thread = runner.start()
            while thread.is_alive() and not daq.state().shutter_open:
                time.sleep(0.005)
            time.sleep(wait_s)
            pressed = time.perf_counter()
            runner.control.stop()
            thread.join()
            state = daq.state()
            assert runner.result.outcome == "stopped", runner.result.message
            dark_s.append(state.shutter_closed_at - pressed)
            parked_s.append(state.last_moved_at - pressed)
    print(f"\n| From Stop, at {STOPS} moments | Median, ms | Longest, ms |\n|---|--:|--:|")
    for name, times_s in (("Shutter closed", dark_s), ("Mirrors parked", parked_s)):
        print(f"| {name} | {1e3 * np.median(times_s):.0f} | {1e3 * max(times_s):.0f} |")


if __name__ == "__main__":
    report_locating()
    report_stopping()
