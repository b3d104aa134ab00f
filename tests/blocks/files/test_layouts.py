"""Paths and delays, the tools' layouts, and the advice on axes."""

import itertools
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from channels import FREQUENCIES, IDEAL, bd_rate, paths, responses, streamed
from gr_cqa.blocks import InputError
from reference import complex_normal


def as_matlab(array):
    """Without its trailing axes of size 1."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def cells(items):
    holder = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        holder[0, i] = item
    return holder


def npz(**arrays):
    np.savez("h.npz", **arrays)
    return ["h.npz"]


def mats(links):
    """A file for each user."""
    for user, variables in enumerate(links):
        scipy.io.savemat(f"{user}.mat", variables)
    return [f"{user}.mat" for user in range(len(links))]


def quadriga(a, tau):
    return {"coeff": as_matlab(a.transpose(1, 2, 3, 0)), "delay": tau.T, "individual_delays": 0}


def by_user(a, tau):
    return zip(a.swapaxes(0, 1), tau.swapaxes(0, 1), strict=True)


def grid_of(a, tau):
    """(time, freq, user, rx, tx)."""
    return responses(a, tau).reshape(len(a), -1, *a.shape[1:4])


SAVED = {
    "sionna-cir": lambda a, tau: npz(a=a[:, :, :, None, :, :, None], tau=tau[:, :, None]),
    "sionna-ofdm": lambda a, tau: npz(h=grid_of(a, tau).transpose(0, 2, 3, 4, 1)[:, :, :, None, :, None]),
    "sionna-rt response": lambda a, tau: npz(h=grid_of(a, tau).transpose(2, 3, 4, 0, 1)[:, :, None]),
    "sionna-rt paths": lambda a, tau: npz(a=a.transpose(1, 2, 3, 4, 0)[:, :, None], tau=tau[0][:, None]),
    "quadriga files": lambda a, tau: mats([quadriga(*link) for link in by_user(a, tau)]),
    "quadriga cells": lambda a, tau: mats([{"c": cells([quadriga(*link) for link in by_user(a, tau)])}]),
    "quadriga response": lambda a, tau: mats([{"H": as_matlab(h)} for h in grid_of(a, tau).transpose(2, 3, 4, 1, 0)]),
    "matlab-5g estimate": lambda a, tau: mats([{"H": h} for h in grid_of(a, tau).transpose(2, 1, 0, 3, 4)]),
    "matlab-5g paths": lambda a, tau: mats(
        [{"pathGains": as_matlab(g.transpose(0, 3, 2, 1)), "info": {"PathDelays": t[0]}} for g, t in by_user(a, tau)]
    ),
    "deepmimo response": lambda a, tau: npz(channel=as_matlab(grid_of(a, tau).transpose(2, 3, 4, 1, 0))),
    "deepmimo paths": lambda a, tau: npz(channel=as_matlab(a.transpose(1, 2, 3, 4, 0)), toa=tau[0]),
}


@pytest.mark.parametrize("way", SAVED)
def test_layouts_whichever_axes_have_size_one(rng, way):
    for times, users, rx in itertools.product((1, 2), repeat=3):
        gains, delays = paths(rng, times, users, rx, count=2 if times == users == rx == 2 else 5)
        delays[1:] = delays[1:] if way.startswith(("sionna-cir", "quadriga")) else delays[0]
        files, layout = SAVED[way](gains, delays), way.split()[0]
        found, report = streamed(*files, count=times, is_ofdm=True, layout=layout)
        np.testing.assert_allclose(found, responses(gains, delays), atol=1e-9)
        assert report["system"]["user_antennas"] == [rx] * users and not report["warnings"]
        if report["channel"]["delays"]:
            flat = streamed(*files, count=times, layout=layout)[0]
            np.testing.assert_allclose(flat, gains.sum(axis=-1).reshape(times, -1, 8), atol=1e-12)


@pytest.mark.parametrize(("batch", "rx"), [(1, 2), (2, 1), (1, 1), (2, 2)])
def test_axes_may_leave_out_sionnas_transmitter(rng, batch, rx):
    channel = complex_normal(rng, batch, 3, rx, 1, 8, 2, 4)
    found = streamed(*npz(h=channel), count=2 * batch, axes="time,user,rx,tx,time,freq", select="freq=0")[0]
    np.testing.assert_array_equal(found, np.moveaxis(channel[..., 0], -1, 1).reshape(2 * batch, -1, 8))


def test_a_squeezed_layout_is_a_guess_and_further_transmitters_are_named(rng):
    channel = grid_of(*paths(rng, 1, 3, 2, 16))[0].transpose(1, 2, 3, 0)
    _, report = streamed(*npz(h=channel), layout="sionna-ofdm")
    assert report["channel"]["axes"] == "user,rx,tx,freq" and "a guess" in report["warnings"]
    files = npz(h=np.stack([channel, 2 * channel], axis=2)[..., None, :])
    assert "2 transmitters" in streamed(*files, layout="sionna-rt")[1]["warnings"]
    np.testing.assert_array_equal(
        streamed(*files, layout="sionna-rt", select="bs=1")[0].ravel(), 2 * channel[..., 0].ravel()
    )


def with_unit_attribute(gains, delays):
    with h5py.File("h.h5", "w") as file:
        file["g"], file["delays"] = gains, delays * 1e6
        file["delays"].attrs["units"] = "µs"
    return ["h.h5"]


def in_two_files(gains, delays):
    np.save("g.npy", gains), np.save("d.npy", delays)
    return ["g.npy"]


def long_form(gains, delays):
    rows = [(*at, delays[(*at[:2], at[4])] * 1e9, gains[at].real, gains[at].imag) for at in np.ndindex(gains.shape)]
    rows = [",".join(map(repr, map(float, row[:4] + row[5:]))) for row in rows]
    Path("h.csv").write_text("\n".join(["snapshot,UE,rx_ant,tx_ant,delay,real,imag", "-,-,-,-,ns,-,-", *rows]))
    return ["h.csv"]


DELAYS = {
    "a unit in the name": (lambda a, tau: npz(g=a, delay_ns=tau * 1e9), {}),
    "a unit in the flag": (lambda a, tau: npz(g=a, d=tau * 1e9), {"delays": "d:ns"}),
    "samples": (lambda a, tau: npz(g=a, d=tau / 32.5e-9), {"delays": "d:32.5ns"}),
    "a unit in an attribute": (with_unit_attribute, {}),
    "another file": (in_two_files, {"delays": "d.npy"}),
    "in another order": (lambda a, tau: npz(g=a, tau=tau.T), {}),
    "for each antenna": (lambda a, tau: npz(g=a, tau=np.broadcast_to(tau[:, :, None, None], a.shape)), {}),
    "padded": (
        lambda *both: npz(**{k: np.insert(v, 5, np.nan, -1) for k, v in zip(("g", "tau"), both, strict=True)}),
        {},
    ),
    "a long table": (long_form, {}),
}


@pytest.mark.parametrize("way", DELAYS)
def test_delays_in_every_form(rng, way):
    (save, settings), (gains, delays) = DELAYS[way], paths(rng, times=3, users=4)
    found, report = streamed(*save(gains, delays), count=3, is_ofdm=True, axes="time,user,rx,tx,path", **settings)
    np.testing.assert_allclose(found, responses(gains, delays), atol=1e-9)
    assert not report["warnings"]


def test_delays_of_each_link_follow_a_selection(rng):
    gains, _ = paths(rng, users=3)
    delays = rng.uniform(0, 1e-6, gains.shape)
    files, chosen = npz(g=gains, tau=delays), np.s_[2:, [2, 0], :, 1:5, :3]
    found = streamed(*files, is_ofdm=True, axes="time,user,rx,tx,path", select="time=2 user=2,0 tx=1:5 path=:3")[0]
    np.testing.assert_allclose(found, responses(gains[chosen], delays[chosen]), atol=1e-9)


def test_users_may_differ_in_their_number_of_paths(rng):
    gains, delays = paths(rng, users=3)
    links = [
        quadriga(a[..., :count], tau[:, :count])
        for (a, tau), count in zip(by_user(gains, delays), (5, 2, 4), strict=True)
    ]
    gains[:, 1, ..., 2:] = gains[:, 2, ..., 4:] = 0
    found = streamed(*mats([{"c": cells(links)}]), count=3, is_ofdm=True)[0]
    np.testing.assert_allclose(found, responses(gains, delays), atol=1e-9)


@pytest.mark.parametrize(
    ("delays", "warning"),
    [("0,15e-6", None), ("0,17e-6", "50 % of a user's power arrives late"), ("30,31:us", "its own first path")],
)
def test_delays_past_the_prefix(delays, warning):
    found = streamed(*npz(g=np.ones((4, 2), complex)), is_ofdm=True, axes="tx,path", delays=delays)[1]["warnings"]
    assert warning in found if warning else not found


@pytest.mark.parametrize(
    ("arrays", "settings", "cause"),
    [
        ({}, {}, "needs the delays"),
        ({"tau": np.arange(5.0)}, {}, "cannot be seconds"),
        ({"tau": np.zeros(7)}, {"delays": "tau"}, "do not fit"),
        ({"tau": np.zeros(5)}, {"delays": "tau:furlong"}, "the unit"),
        ({}, {"delays": "tau"}, "neither a real array"),
        ({}, {"layout": "quadriga"}, "give one of them"),
    ],
)
def test_delays_that_cannot_be_used(rng, arrays, settings, cause):
    with pytest.raises(InputError, match=cause):
        streamed(*npz(g=paths(rng)[0], **arrays), is_ofdm=True, axes="time,user,rx,tx,path", **settings)


@pytest.mark.parametrize("name", ["cir_tau", "h_delay", "channelDelays", "time_of_arrival"])
def test_delays_are_found_under_longer_names(rng, name):
    a, tau = paths(rng, times=1)
    files = npz(cir_a=a[0, :, :, None, :, :, None], **{name: tau[0, :, None]})
    np.testing.assert_allclose(streamed(*files, is_ofdm=True, layout="sionna-rt")[0], responses(a, tau), atol=1e-9)


@pytest.mark.slow
def test_nameless_delays_are_pointed_out_and_offered(cqa, rng):
    a, tau = paths(rng)
    np.savez("h.npz", a[:, :, :, None, :, :, None], tau[:, :, None], noise_power=np.full(2, 1e-9))
    assert "add --delays arr_1" in streamed("h.npz", layout="sionna-cir")[1]["warnings"]
    assert "--delays arr_1" in cqa("inspect --json h.npz").json["command"]
    files = npz(h=a.sum(axis=-1), noise_power=np.full(2, 1e-9), extra=np.array([3.0, 4.0]))
    assert not streamed(*files, axes="time,user,rx,tx")[1]["warnings"]


@pytest.mark.parametrize(
    ("layout", "save"),
    [
        ("sionna-rt", lambda a: a[None, :, None, :, :, None]),
        ("deepmimo", lambda a: a[None]),
        ("quadriga", lambda a: a),
        ("matlab-5g", lambda a: a.T[None]),
    ],
)
def test_path_gains_with_no_delays_or_name_are_summed(rng, layout, save):
    a = complex_normal(rng, 2, 16, 8) * 0.6 ** np.arange(8)
    found, report = streamed(*npz(x=save(a)), layout=layout)
    np.testing.assert_allclose(found[0], a.sum(axis=-1))
    assert ("path gains or a frequency response" in report["warnings"]) == (layout != "matlab-5g")


def test_a_response_is_doubted_only_if_it_is_not_smooth(rng):
    assert not streamed(*npz(x=grid_of(*paths(rng))[0].transpose(1, 2, 3, 0)), layout="deepmimo")[1]["warnings"]
    report = streamed(*npz(x=complex_normal(rng, 2, 2, 8, 6)), layout="deepmimo")[1]
    assert report["channel"]["axes"] == "user,rx,tx,freq" and "or else --axes user,rx,tx,path" in report["warnings"]


@pytest.mark.parametrize("unit", ["µs", ["µs"], np.bytes_("us"), "microsecond", "usec"])
def test_a_units_attribute_in_any_spelling(rng, unit):
    a, tau = paths(rng, times=1)
    with h5py.File("h.h5", "w") as file:
        file["a"], file["tau"] = a[0], tau[0] * 1e6
        file["tau"].attrs["units"] = unit
    np.testing.assert_allclose(streamed("h.h5", is_ofdm=True, axes="user,rx,tx,path")[0], responses(a, tau), atol=1e-9)


def test_delays_as_a_list(rng):
    a, tau = paths(rng, times=1, users=1)
    found = streamed(*npz(g=a[0]), is_ofdm=True, axes="user,rx,tx,path", delays=list(tau[0, 0]))[0]
    np.testing.assert_allclose(found, responses(a, tau), atol=1e-9)


def test_delays_that_fit_in_two_ways_warn(rng):
    gains, delays = paths(rng, times=2, users=2)
    assert "several ways" in streamed(*npz(g=gains, tau=delays[0]), axes="time,user,rx,tx,path")[1]["warnings"]


@pytest.mark.parametrize(
    "names", ["snapshot,UE,rx_ant,tx_ant", "batch_size,num_rx,num_rx_ant,num_tx_ant", "Frame,users,ue_ant,BsAntenna"]
)
def test_the_files_own_names_for_its_axes(rng, names):
    channel = complex_normal(rng, 9, 3, 2, 8)
    with h5py.File("h.h5", "w") as file:
        file["H"] = channel.T
        for dimension, name in zip(file["H"].dims, names.split(",")[::-1], strict=True):
            dimension.label = name
    found, report = streamed("h.h5", count=9)
    np.testing.assert_array_equal(found, channel.reshape(9, 6, 8))
    assert report["channel"]["axes_from"] == "names" and report["system"]["user_antennas"] == [2] * 3


def test_a_default_reading_that_looks_wrong_warns(rng):
    channel = responses(*paths(rng, 1, 2, 2, 16))[0]
    assert "--axes rx,tx,freq looks likelier" in streamed(*npz(h=np.moveaxis(channel, 0, -1)))[1]["warnings"]
    assert "--axes freq,rx,tx" in streamed(*npz(h=channel[:40]), is_ofdm=True)[1]["warnings"]
    assert not streamed(*npz(h=complex_normal(rng, 48, 4, 16)), user_antennas=2)[1]["warnings"]


def test_a_singular_channel_is_doubted(cqa, rng):
    found = cqa("inspect --json --axes user,tx", *npz(h=np.tile(complex_normal(rng, 1, 16), (4, 1)))).json
    assert "axes are wrong" in found["warnings"][0] and found["command"].endswith("--precoder rbd")


def moving_channel(rng):
    """(time, freq, user, rx, tx), from paths with angles, delays and Doppler shifts."""
    times, carriers = rng.choice([1, 5, 14, 30]), rng.choice([1, 12, 24, 52])
    users, rx, tx = rng.choice([1, 2, 3, 4]), rng.choice([1, 2]), rng.choice([8, 16, 32])
    steps = [
        rng.uniform(-0.03, 0.03, (users, 12)),
        -rng.exponential(0.02, (users, 12)),
        *rng.uniform(-0.5, 0.5, (2, users, 12)),
    ]
    turns = [
        np.exp(2j * np.pi * step[..., None] * np.arange(n))
        for step, n in zip(steps, (times, carriers, rx, tx), strict=True)
    ]
    gains = complex_normal(rng, users, 12) * 10 ** rng.uniform(-0.3, 0.3, (users, 1))
    return np.einsum("up,upt,upf,upr,upn->tfurn", gains, *turns, optimize=True)


def saved_at_random(rng, channel):
    """In a random order and container, with or without its axes of size 1."""
    array = channel.transpose(rng.permutation(5))
    array = array if rng.random() < 0.3 else array.squeeze()
    kind = rng.integers(4)
    if kind == 0:
        return mats([{"H": as_matlab(array), "pos": rng.random((3, 4))}])
    if kind == 1:
        return npz(csi_re=array.real, csi_im=array.imag)
    return npz(x=np.stack([array.real, array.imag], axis=-1) if kind == 2 and array.ndim > 1 else array)


@pytest.mark.parametrize("seed", range(40))
def test_a_channel_in_a_random_layout_is_among_the_lines_offered(cqa, seed):
    rng = np.random.default_rng(seed)
    channel = moving_channel(rng)
    times, carriers, users, rx, tx = channel.shape
    found = cqa("inspect --json", *saved_at_random(rng, channel)).json
    right = bd_rate(channel.reshape(times, carriers, -1, tx), [rx] * users)
    system = f"{tx} antennas, {users} user{'s' * (users > 1)} × {rx}"
    lines = (shlex.split(each["command"])[1:] for each in found["readings"] if each["meaning"].startswith(system))
    rates = (cqa("", *line, *f"{IDEAL} --coherence 16".split()).json["sum_rate"]["bussgang"] for line in lines)
    assert found["axes_guessed"] and any(rate == pytest.approx(right, rel=1e-4) for rate in rates)


def test_real_sionna_gives_the_same_response():
    torch, channel = pytest.importorskip("torch"), pytest.importorskip("sionna.phy.channel")
    models = pytest.importorskip("sionna.phy.channel.tr38901")
    arrays = [models.AntennaArray(1, count, "dual", "cross", "38.901", 3.5e9) for count in (1, 4)]
    a, tau = models.CDL("C", 300e-9, 3.5e9, *arrays, "downlink", min_speed=10.0)(2, 3, 1e3)
    theirs = channel.cir_to_ofdm_channel(torch.tensor(FREQUENCIES, dtype=tau.dtype), a, tau).numpy()
    expected = theirs[:, 0, :, 0].transpose(0, 3, 4, 1, 2).reshape(6, 48, 2, 8)
    for arrays, layout in (({"a": a.numpy(), "tau": tau.numpy()}, None), ({"h": theirs}, "sionna-ofdm")):
        np.testing.assert_allclose(
            streamed(*npz(**arrays), count=6, is_ofdm=True, layout=layout)[0], expected, atol=1e-5
        )
