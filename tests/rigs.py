"""A base station between real GNU Radio blocks, in each of the three ways that a user can have one."""

import signal
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq
from gr_cqa.grc import native
from gr_cqa.grc.catalogue.offers import offer
from support import PATIENCE_S, finish, loopback, strict_json, wait_until

WAYS = ("serve", "station", "blocks")
_KEPT = []  # the scheduler must not outlive a Python block


def tag(offset, key, value=True):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def tags_of(sink):
    return sorted((each.offset, str(each.key), pmt.to_python(each.value)) for each in sink.tags())


def pdu(matrix, **fields):
    return pmt.cons(pmt.to_pmt(fields), pmt.init_c32vector(matrix.size, matrix.ravel().tolist()))


def run_to_the_end(top):
    thread = threading.Thread(target=top.run, daemon=True)
    thread.start()
    thread.join(PATIENCE_S)
    assert not thread.is_alive()


def made(kind, **settings):
    """A native block, with those of the settings that it takes."""
    return native(kind, **{name: value for name, value in settings.items() if name in offer(kind).parameters})


def wire_up(top, message_sink):
    """A block runs only if it has a wire, even if all its messages are posted by hand."""
    _KEPT.append(idle := gr.basic_block("idle", None, None))
    idle.message_port_register_out(pmt.intern("out"))
    top.msg_connect(idle, "out", message_sink, "in")
    return message_sink


class Hand(gr.sync_block):
    """Gives out the samples that it is handed, and never ends."""

    def __init__(self, width):
        super().__init__("hand", None, [(np.complex64, width) if width > 1 else np.complex64])
        _KEPT.append(self)
        self.set_blkd_input_timer_value(1)
        self._items, self._tags, self._given, self._lock = np.zeros((0, width), np.complex64), [], 0, threading.Lock()

    def give(self, items, *tags):
        """Each tag is (offset among these items, key) or (offset, key, value)."""
        with self._lock:
            self._tags += [(self._given + len(self._items) + each[0], *each[1:]) for each in tags]
            self._items = np.concatenate([self._items, items.astype(np.complex64)])

    def work(self, _, outputs):
        with self._lock:
            count = min(len(self._items), len(outputs[0]))
            outputs[0][:count] = self._items[:count].reshape(outputs[0][:count].shape)
            for each in [each for each in self._tags if each[0] < self._given + count]:
                self._tags.remove(each)
                self.add_item_tag(0, tag(self.nitems_written(0) + each[0] - self._given, *each[1:]))
            self._items, self._given = self._items[count:], self._given + count
        if not count:
            time.sleep(0.002)
        return count


class Sated(gr.sync_block):
    """Takes so many samples, and no more."""

    def __init__(self, width, appetite):
        super().__init__("sated", [(np.complex64, width)], None)
        _KEPT.append(self)
        self._appetite = appetite

    def work(self, inputs, _):
        count = min(len(inputs[0]), self._appetite)
        self._appetite -= count
        time.sleep(0 if count else 0.002)
        return count


class Rig:
    """Symbols go into `entry`, and the antennas' samples come from `exit`. Estimates are given with `estimate`."""

    def __init__(self, way, top, start, **settings):
        self.way, self.top = way, top
        self.settings = {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 3} | settings
        if way == "serve":
            self._serve(start)
        elif way == "station":
            self.parts = [native("BaseStation", **self.settings)]
            self.entry = self.exit = self._feed = self.parts[0]
        else:
            self._join_blocks()

    def _serve(self, start):
        symbols, csi, tx, reports, control = loopback(5)
        flags = [
            f"--{name.replace('_', '-')}" + f"={value}" * (value is not True) for name, value in self.settings.items()
        ]
        line = f"serve --json --symbols-in {symbols},tags --csi-in {csi},pdu --tx-out {tx},tags"
        self.process = start(f"{line} --reports-out {reports} --control {control},pull", *flags)
        self.log = next(text for text in self.process.stderr if "serving" in text)
        self.entry = zeromq.push_sink(8, self.settings["users"], symbols, 10, True)
        self.exit = zeromq.pull_source(8, self.settings["antennas"], tx, 5, True)
        self.exit.set_blkd_input_timer_value(1)
        self._feed, self._commands = zeromq.push_msg_sink(csi), zeromq.push_msg_sink(control)
        self._reports = blocks.message_debug()
        self.top.msg_connect(zeromq.pull_msg_source(reports, 10), "out", self._reports, "store")
        for sink in (self._feed, self._commands):
            wire_up(self.top, sink)

    def _join_blocks(self):
        is_ofdm = self.settings.get("waveform") == "ofdm"
        settings = self.settings | {"wideband": is_ofdm}
        design = ["OfdmChannelFeed" if is_ofdm else "ChannelFeed", "Precoder", "Allocator"]
        path = ["ResourceGrid", "GridPrecode", "Modulator", "Dac"] if is_ofdm else ["Precode", "Dac"]
        path[2:2] = ["PeakReducer"] * ("peak_reduction" in settings)
        self.parts = feed, precoder, allocator, *chain = [made(kind, **settings) for kind in design + path]
        self.top.connect(*chain)
        self.top.msg_connect(feed, "estimate", precoder, "estimate")
        self.top.msg_connect(precoder, "beams", allocator, "beams")
        self.top.msg_connect(allocator, "precoder", chain[is_ofdm], "precoder")
        if "peak_reduction" in settings:
            self.top.msg_connect(feed, "estimate", chain[2], "estimate")
            self.top.msg_connect(chain[1], "loading", chain[2], "loading")
        self.top.msg_connect(*((chain[-3], "loading") if is_ofdm else (allocator, "precoder")), chain[-1], "precoder")
        self.entry, self.exit, self._feed = chain[0], chain[-1], feed

    def between(self, source, sink):
        self.top.connect(source, self.entry)
        self.top.connect(self.exit, sink)
        return self

    def post(self, matrix, **fields):
        self._feed._post(pmt.intern("in" if self.way == "serve" else "csi"), pdu(matrix, **fields))

    def estimate(self, matrix, **fields):
        """Returns once the estimate has reached the DACs, or the block that precodes for them."""
        before = self._arrivals()
        self.post(matrix, **fields)
        wait_until(lambda: all(now > then for now, then in zip(self._arrivals(), before, strict=True)))

    def _arrivals(self):
        if self.way == "serve":
            return [self.report().get("estimates.taken", 0)]
        takers = self.parts[4:5] if len(self.parts) > 5 else self.parts[-2:]
        return [part.report()["estimates"]["taken"] for part in takers]

    def command(self, **settings):
        if self.way == "serve":
            self._commands._post(pmt.intern("in"), pmt.to_pmt(settings))
        else:
            for part in self.parts:
                if own := {name: value for name, value in settings.items() if name in part._offer.parameters}:
                    part._post(pmt.intern("command"), pmt.to_pmt(own))

    def report(self):
        """The latest, with keys such as `dac.bits`. Of separate blocks, the warnings are those of all."""
        if self.way == "serve":
            count = self._reports.num_messages()
            return pmt.to_python(self._reports.get_message(count - 1)) if count else {}
        return flatten([part.report() for part in self.parts])

    def end(self):
        """The final report, flat."""
        if self.way != "serve":
            return self.report()
        self.process.send_signal(signal.SIGTERM)
        status, out, self.log = finish(self.process)
        assert status == 0, self.log
        return flatten([strict_json(out)])


def flatten(reports):
    flat = {"warnings": [text for report in reports for text in report["warnings"]]}
    for report in reports:
        for name, section in report.items():
            if isinstance(section, dict):
                flat |= {f"{name}.{key}": value for key, value in section.items() if value is not None}
    return flat


def collected(sink, count, width=8):
    wait_until(lambda: len(sink.data()) >= count * width)
    return np.reshape(np.array(sink.data(), np.complex64), (-1, width))


def restart(top, how):
    if how == "lock":
        top.lock()
        top.unlock()
    else:
        top.stop()
        top.wait()
        top.start()


def emulator_of_blocks(top, symbols, **settings):
    """The emulator from its separate blocks; for OFDM with `wideband`. Returns them by name."""
    kinds = {"channel": "ChannelSource", "precoder": "Precoder", "allocator": "Allocator", "dac": "Dac"}
    links = ["symbols.0 channel.0", "channel.estimate precoder.estimate", "precoder.beams allocator.beams"]
    links += ["allocator.precoder precode.precoder", "allocator.precoder probe.precoder", "channel.truth air.truth"]
    links += ["channel.estimate dac.estimate", "dac.0 air.0"]
    if settings.get("wideband"):
        kinds |= {"channel": "OfdmChannel", "grid": "ResourceGrid", "precode": "GridPrecode", "modulator": "Modulator"}
        kinds |= {"air": "Multipath", "demodulator": "Demodulator", "probe": "OfdmProbe"}
        links += [
            "symbols.0 grid.0",
            "grid.0 precode.0",
            "precode.0 modulator.0",
            "modulator.0 dac.0",
            "grid.0 probe.0",
        ]
        links += ["precode.loading dac.precoder", "air.0 demodulator.0", "demodulator.0 probe.1"]
    else:
        kinds |= {"precode": "Precode", "air": "Air", "probe": "Probe"}
        links += ["symbols.0 precode.0", "precode.0 dac.0", "symbols.0 probe.0", "air.0 probe.1"]
        links += ["allocator.precoder dac.precoder", "channel.truth probe.truth", "dac.state probe.dac"]
    parts = {name: made(kind, **settings) for name, kind in kinds.items()} | {"symbols": symbols}
    for link in links:
        (source, out), (target, into) = (end.split(".") for end in link.split())
        if out.isdigit():
            top.connect((parts[source], int(out)), (parts[target], int(into)))
        else:
            top.msg_connect(parts[source], out, parts[target], into)
    return parts
