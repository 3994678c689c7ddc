"""The kernels of dsp.evidence in plain NumPy, as their oracles."""

import numpy as np
from scipy.stats import multivariate_normal

from dsp.evidence.martingale import _LARGEST_SCORE
from dsp.evidence.template import _FLIPPING, _NEARBY
from dsp.evidence.whitening import _MEMORY_SLOTS, _SPAN, _SPIKE, ORDER
from dsp.stream.front import SAMPLES_PER_POSITION
from dsp.types import Floats, Ints


def evidence_twin(
    rows: Floats,
    precisions: Floats,
    positions: Ints,
    signs: Ints,
    last_position: int,
    templates: Floats,
    first: int,
    tables: Floats,
) -> tuple[Floats, ...]:
    """With all rows scored: each row's log evidence, then the contrasts, precisions and flips."""
    n, candidates = templates.shape[1], np.arange((tables.shape[2] + 1) // 2)
    flips = np.zeros(n)
    log_factors, contrasts, summed = [], np.zeros(templates.shape), np.zeros(len(templates))
    for row, precision, drawn, sign, last in zip(
        rows, precisions, positions, signs, [last_position, *positions], strict=False
    ):
        sizes, lateness = tables[:, :, candidates - last + candidates[-1]]
        places = np.clip(candidates + lateness, 0, candidates[-1])
        sweeps = np.interp(first + places[..., None] + np.arange(n), np.arange(len(row)), row)
        scores = np.einsum("hj,hjt,ht->j", sizes, sweeps, templates)
        scores = np.exp(np.clip(scores - scores.mean(), -_LARGEST_SCORE, _LARGEST_SCORE))
        log_factors.append(np.log(scores[drawn] / scores.mean()))
        mean = row[first + candidates[:, None] + np.arange(n)].mean(axis=0)
        contrasts += sizes[:, drawn, None] * (sweeps[:, drawn] - mean)
        flips += sign * (row[first + drawn :][:n] - mean)
        summed += precision * sizes[:, drawn] ** 2
    return np.cumsum(log_factors), contrasts, summed, flips


def contrasts_twin(rows: Floats, positions: Ints, n_positions: int) -> tuple[Floats, Floats]:
    """The guard's contrast and its variance."""
    sweeps = np.lib.stride_tricks.sliding_window_view(rows, rows.shape[1] - n_positions + 1, axis=1)
    centred = sweeps - sweeps.mean(axis=1, keepdims=True)
    return centred[np.arange(len(rows)), positions].sum(axis=0), sweeps.var(axis=1).sum(axis=0)


def belief_twin(
    model, contrasts: Floats, precisions: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """What `TemplateModel.believe` gives, from each hypothesis's full Gaussian density."""
    flat, noise = model.prior, model._root @ model._root.T
    smooth = flat.prior.rest @ flat.prior.rest.T
    templates, totals, likelihoods = (
        np.zeros(contrasts.shape),
        np.zeros(len(contrasts)),
        np.zeros(len(shares)),
    )
    for family, size_uv, log_share, rest_uv in flat.sizes:
        members, h = slice(*flat.starts[int(family) :][:2]), flat.adaptation[int(family)]
        gain, means = precisions[h] * noise, size_uv * flat.shapes[members]
        covariance, left_over = gain + rest_uv**2 * gain @ smooth @ gain, contrasts[h] - means @ gain
        log_ratios = multivariate_normal.logpdf(left_over, cov=covariance)
        ratios = np.exp(log_share + log_ratios - multivariate_normal.logpdf(contrasts[h], cov=gain))
        rests = rest_uv**2 * np.linalg.solve(covariance, left_over.T).T @ gain @ smooth
        templates[h] += (shares[members] * ratios) @ (means + rests)
        totals[h] += shares[members] @ ratios
        likelihoods[members] += ratios
    alone = likelihoods * flat.shares
    return templates / totals.sum(), totals / totals.sum(), alone / (alone.sum() + flat.prior.other_deaf)


def shares_twin(flat, other_shares: Floats) -> Floats:
    """What `FlatPrior.shares_beside` gives."""
    by_family = np.repeat(np.add.reduceat(other_shares, flat.starts[:-1]) / flat.counts, flat.counts)
    alike = (
        flat.prior.same_shape * other_shares + (flat.prior.same_family - flat.prior.same_shape) * by_family
    )
    return alike + (1 - alike.sum()) * flat.shares


def clear_twin(model, flips: Floats, precision: float) -> Floats:
    """What `TemplateModel.clear_of` gives, where anything flips."""
    squares = np.linalg.solve(model._root, flips) ** 2 / precision
    return np.interp(np.convolve(squares, _NEARBY, "same"), _FLIPPING, (1, 0))


def starts_twin(positions: Ints, last_position: int, adaptation_shares: Floats, tables: Floats) -> Ints:
    """What `Detector.starts` gives."""
    latest = tables.shape[2] // 2
    lateness = (adaptation_shares @ tables[1])[latest + np.diff(positions, prepend=last_position)]
    return np.rint(SAMPLES_PER_POSITION * np.clip(positions + lateness, 0, latest)).astype(int)


def level_twin(rows: Floats, precisions: Floats, probes: Floats, first: int, information: float) -> float:
    """The factor by which a new `BandLevel` corrects its first frame."""
    variance = sum(np.correlate(row[first:], probe).var() for row in rows for probe in probes)
    n_slots = np.count_nonzero(precisions)
    earlier = 4 * (1 - n_slots / _MEMORY_SLOTS)
    return (earlier + n_slots) / (earlier + variance * n_slots / (information * precisions.sum()))


def whiten_twin(slots_uv: Floats, taps: Floats) -> tuple[Floats, Floats]:
    """The rows and precisions that a new whitener gives with this filter, in plain NumPy."""
    n = slots_uv.shape[1]
    m = (n - ORDER) // _SPAN * _SPAN
    predict = np.array([np.convolve(taps, unit)[n - m : n] for unit in np.eye(n)]).T
    locked, weight, rows, precisions = np.zeros(n), 0.0, [], []
    for slot in slots_uv:
        errors = predict @ (slot - locked)
        levels = (errors**2).reshape(-1, _SPAN).mean(axis=1)
        level = levels.mean() + 1e-6
        for _ in range(3):
            level = np.minimum(levels, _SPIKE * level).mean() + 1e-6
        precision = np.repeat(1 / np.where(levels < _SPIKE * level, level, levels), _SPAN)
        rows.append(predict.T @ (errors * precision))
        precisions.append(precision.mean())
        weight = weight * (1 - 1 / _MEMORY_SLOTS) + 1 / level
        locked += (slot - locked) / (level * weight + 100)
    return np.array(rows), np.array(precisions)
