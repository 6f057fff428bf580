"""Simulated drivers of distinct styles, who wander in their lane and change it now and then."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

import closecall
from closecall.predict import Recogniser
from closecall.scenarios.builder import LANE

ROAD = closecall.Road.from_boundaries(
    [[(-9, y), (40_000, y)] for y in (1.5 * LANE, LANE / 2, -LANE / 2)]
)
RATE = 10


class Style(NamedTuple):
    wander: float  # m: the standard deviation
    period: float  # s over which the wander is smooth
    bias: float  # m left of the lane's centre
    duration: float  # s of a lane change


STYLES = {
    "weaves": Style(0.4, 0.9, 0.0, 4.0),
    "hugs the left line": Style(0.2, 1.2, 0.7, 5.0),
    "drifts across slowly": Style(0.08, 2.0, 0.0, 11.0),
    "darts across": Style(0.3, 1.5, -0.3, 2.5),
}


def drive(style, changes, seed):
    """Scenes, and the true intention in each: from the start of a change up to the marking."""
    rng, time = np.random.default_rng(seed), np.arange((changes * 25 + 10) * RATE) / RATE
    wander = gaussian_filter1d(rng.normal(size=len(time)), style.period * RATE)
    y, starts = (
        style.bias + (style.wander * wander / wander.std()).clip(-0.95, 0.95),
        12 + 25 * np.arange(changes),
    )
    for number, start in enumerate(starts):
        done = np.clip((time - start) / style.duration, 0, 1)
        y = y + (-1) ** number * LANE * (1 - np.cos(np.pi * done)) / 2
    truth = np.full(len(time), "keep lane", object)
    for number, start in enumerate(starts):
        crossing = np.argmax((time > start) & ((y > LANE / 2) != number % 2))
        truth[start * RATE : crossing] = "change right" if number % 2 else "change left"
    headings = np.arctan(np.gradient(y, time) / 20)
    scenes = [
        closecall.Scene(
            ego="me", ids=["me"], x=20 * t, y=at, heading=heading, speed=20, road=ROAD, time=t
        )
        for t, at, heading in zip(time, y, headings, strict=True)
    ]
    return scenes, truth


def learned(scenes, criticality=0.0):
    recogniser = Recogniser(learn=True)
    for scene in scenes:
        recogniser.update(scene, criticality)
    return recogniser.model


def accuracy(model, scenes, truth):
    """Plain, and balanced between keeping and changing."""
    recogniser = Recogniser(model)
    right = truth == [recogniser.update(scene) and recogniser.intention(0.5) for scene in scenes]
    keeping = truth == "keep lane"
    return right.mean(), (right[keeping].mean() + right[~keeping].mean()) / 2
