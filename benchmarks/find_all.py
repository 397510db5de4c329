"""Microscope time of find all against a raster that is tuned to the same recall.

The raster has every advantage: it knows the background, the PSF and the faintest rate, is read
with the matched likelihood filter, and is not asked to tell a spot from glow.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.special import spence

import halflie
from halflie.core.block import MAX_BLOCK_S

EMITTERS, DIM_SPOTS = 10, 30
DIM_SHARES = (0.1, 0.25)
FIELDS = 4
RECALL = 0.99
FALSE_A_FIELD = 0.5
PITCH_SIGMAS = 1.35
HALF_STEPS = [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)]


def survey(rig, emitters, dim_spots, seed):
    """Seconds, emitters found and false entries, with each emitter at half the signal."""
    rng = np.random.default_rng(seed)
    count = emitters + dim_spots
    side = math.ceil(math.sqrt(count))
    cells = np.column_stack(np.divmod(rng.permutation(side**2)[:count], side))
    at = (cells + rng.uniform(0.2, 0.8, (count, 2))) * rig.field.width / side
    rates = rig.signal_cps * np.append(np.full(emitters, 0.5), rng.uniform(*DIM_SHARES, dim_spots))
    specimen = halflie.Specimen(emitters=tuple(map(halflie.Emitter, map(tuple, at), rates)))
    result = halflie.Runner(halflie.Plan(rig, "survey", specimen=specimen, seed=seed)).run()
    hits = cdist(at[:emitters], [spot.position for spot in result.emitters]) < 0.2
    found = int(hits.any(axis=1).sum())
    return result.time_s, found, len(result.emitters) - found


def profile(offsets, reach):
    """The PSF on the pixels round each of `offsets`, which are in pixels."""
    pixels = np.arange(-reach, reach + 1)
    y, x = (np.exp(-0.5 * (PITCH_SIGMAS * (pixels - o[:, None])) ** 2) for o in np.array(offsets).T)
    return y[:, :, None] * x[:, None, :]


def raster_recall(rig, dwell_s, dim_spots):
    """The recall at the lowest threshold that keeps the false entries within their allowance."""
    rng, fields = np.random.default_rng(0), 8
    empty = (rig.background_cps + rig.dark_cps) * dwell_s
    peak = rig.signal_cps * dwell_s
    filters = np.log1p(profile(HALF_STEPS, 2) * peak / 2 / empty).astype(np.float32)

    def heights(images):
        return np.max([ndimage.correlate(images, each[None]) for each in filters], axis=0)

    def spot_heights(shares):
        means = profile(rng.uniform(-0.5, 0.5, (len(shares), 2)), 3) * peak * shares[:, None, None]
        return heights(rng.poisson(means + empty).astype(np.float32))[:, 2:5, 2:5].max(axis=(1, 2))

    side = round(rig.field.width[0] / (PITCH_SIGMAS * rig.sigma[0]))
    noise = heights(rng.poisson(empty, (fields, side, side)).astype(np.float32))
    false = noise[noise == ndimage.maximum_filter(noise, (1, 3, 3))]
    if dim_spots:
        false = np.append(false, spot_heights(rng.uniform(*DIM_SHARES, dim_spots * fields)))
    threshold = np.sort(false)[-1 - round(FALSE_A_FIELD * fields)]
    return np.mean(spot_heights(np.full(5000, 0.5)) > threshold)


def raster_s(rig, dim_spots):
    short_s, enough_s = 2e-5, 1e-3
    for _ in range(7):
        dwell_s = math.sqrt(short_s * enough_s)
        good = raster_recall(rig, dwell_s, dim_spots) >= RECALL
        short_s, enough_s = (short_s, dwell_s) if good else (dwell_s, enough_s)
    points = np.prod(rig.field.width / (PITCH_SIGMAS * rig.sigma))
    return points * math.sqrt(short_s * enough_s) * (1 + rig.block_s / MAX_BLOCK_S)


def floor_s(rig):
    """The least time in which a bare spot can clear an empty field with this recall."""
    faintest, empty = rig.signal_cps / 2, rig.background_cps + rig.dark_cps
    divergence = 2 * math.pi * rig.sigma.prod() * (faintest + empty * spence(1 + faintest / empty))
    return -math.log(1 - RECALL) * rig.field.width.prod() / divergence


def main():
    print("| Rig | Dim spots | Find all | Found | False | Raster | Ratio | Floor of a bare spot |")
    print("|---|---|---|---|---|---|---|---|")
    for name in ("confocal", "shaped"):
        rig = halflie.load_rig(name)
        for dim_spots in (0, DIM_SPOTS):
            runs = [survey(rig, EMITTERS, dim_spots, seed) for seed in range(FIELDS)]
            total_s, found, false = np.sum(runs, axis=0)
            mean_s, baseline_s = total_s / FIELDS, raster_s(rig, dim_spots)
            print(
                f"| `{name}` | {dim_spots} | {mean_s:.1f} s | {found:.0f} of {EMITTERS * FIELDS} "
                f"| {false:.0f} | {baseline_s:.1f} s | {baseline_s / mean_s:.1f} "
                f"| {floor_s(rig):.1f} s |",
                flush=True,
            )
    print()
    for name, fields in (("confocal", 6), ("shaped", 3)):
        runs = [survey(halflie.load_rig(name), 200, 0, 100 + seed) for seed in range(fields)]
        _, found, false = np.sum(runs, axis=0)
        print(f"Recall on `{name}`: {found:.0f} of {200 * fields}, with {false:.0f} false.")


if __name__ == "__main__":
    main()
