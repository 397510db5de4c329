"""On the virtual card: time to locate against a plain loop, and how soon Stop takes effect.

The rig has a square beam, no background, and one photon in a hundred gates of 100 us (alpha 0.99).
Every row runs q-sectioning through the same client. Opening the card is not timed.

The plain loop is charged one write, one gate and one read a query, and nothing for settling, for
the read that zeroes its gate, or for deciding. A read comes late, so its counts are thinned to
those of the 100 us that were asked for.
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

SECONDS_A_ROW = {"plain": 40, "blocks": 15}
STOPS = 20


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
        """Its shutter stays open from one search to the next."""

    def close(self) -> None:
        self._shutter.close()
        self._cleanup.close()


def locate(rig: Rig, kind: str, **options: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Each search's seconds and its gates in units of 100 us, and how many were wrong."""
    times_s, gates, wrong = [], [], 0
    deadline = time.perf_counter() + SECONDS_A_ROW[kind]
    with closing(PlainLoop(rig) if kind == "plain" else open_card(Plan(rig))) as instrument:
        while time.perf_counter() < deadline or len(times_s) < 3:
            search, counted_s = Search(rig, "qsection", **options), 0.0
            began, instrument.charged_s = time.perf_counter(), 0.0
            while not search.done:
                block = search.ask()
                readout = instrument.run(block, Event())
                counted_s += block.gate_s[: len(readout)].sum()
                search.tell(readout)
            times_s.append(instrument.charged_s or time.perf_counter() - began)
            gates.append(counted_s / GATE_S)
            wrong += not search.result.box.holds(EMITTER)
            instrument.rest()
    return np.array(times_s), np.array(gates), wrong


def report_locating() -> None:
    print("| Loop | Searches | Wrong | Time to locate, s | Gates | µs a gate | Speed-up |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with served("virtual-ni-shaped", LOSSY) as rig_file:
        rig, baseline_s = load_rig(rig_file), None
        for name, kind, options in (
            ("One write and one read a query", "plain", {"dwell_s": GATE_S}),
            ("Blocks, moving after every gate", "blocks", {"dwell_s": GATE_S}),
            ("Blocks, as Halflie runs them", "blocks", {}),
        ):
            times_s, gates, wrong = locate(rig, kind, **options)
            mean_s, error_s = times_s.mean(), times_s.std(ddof=1) / math.sqrt(len(times_s))
            baseline_s = baseline_s or mean_s
            print(
                f"| {name} | {len(times_s)} | {wrong} | {mean_s:.2f} ± {error_s:.2f} "
                f"| {gates.mean():,.0f} | {1e6 * times_s.sum() / gates.sum():.0f} "
                f"| {baseline_s / mean_s:.1f} |",
                flush=True,
            )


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
