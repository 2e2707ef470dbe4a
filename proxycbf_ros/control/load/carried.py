"""What the arm carries: a mass with a centre near the tip, and a torque that stays constant."""

from collections.abc import Sequence

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.load.friction import FIRM_SHARE
from proxycbf_ros.robot.model import Robot

# A pose tells little about the payload if the arm's own mass, at the tip, would take less than
# this share of any torque limit: friction would pass for a payload.
TELLING_SHARE = 0.2
CENTRE_RANGE = 0.2  # m from the tip frame, which covers most tools and grasped things
STICKING_SHARE = 0.25 * FIRM_SHARE  # of a torque limit: how far friction puts a weighing off


def mass_behind(torque: Array, lever: Array, limits: Array, doubt: float) -> float:
    """The least-squares mass, in kg, for a torque of `lever` a kilogram."""
    weighted = lever / limits**2
    return float(weighted.dot(torque) / (weighted.dot(lever) + doubt))


class Carried:
    """`centre` is in the tip frame. Without a URDF there is only the constant."""

    def __init__(self, robot: Robot | None, model: Model, limits: Array) -> None:
        self._robot, self._model, self._limits = robot, model, limits
        self._body = robot.unit_payload() if robot else None
        self.doubt = (TELLING_SHARE / (robot.moving_mass + TINY)) ** 2 if robot else 0.0
        self.mass, self.centre, self._constant = 0.0, np.zeros(3), np.zeros(len(limits))
        self._empty = self.mass, self.centre

    @property
    def held_mass(self) -> float:
        """How much of the mass has come since the gripper was last empty."""
        return self.mass - self._empty[0]

    def hold(self, held: Sequence[Held], first: bool) -> None:
        """Go back to the empty gripper, and add those of these objects whose mass is given."""
        if first:
            self._empty = self.mass, self.centre
        mass, moment = self._empty[0], self._empty[0] * self._empty[1]
        if not (self._robot and self._body):
            return
        q = np.zeros(len(self._limits))
        for each in held:
            joints = (self._robot.attachment(link)[0] for link in (each.link, ""))
            if each.mass and len(set(joints)) == 1:  # the fit has no place for it on another joint
                pose = np.linalg.solve(self._robot.pose(q), self._robot.pose(q, each.link))
                centre = pose[:3].dot(np.append(each.spheres[:, :3].mean(axis=0), 1.0))
                mass, moment = mass + each.mass, moment + each.mass * centre
        self._carry(mass, moment)

    def fit(self, q: Array, load: Array, learnt: Array) -> None:
        """Explain this load exactly, by the likeliest mass and first moment.

        One pose does not show how far down the centre lies. That is kept from the last fit, if the
        mass is about the same, so two fits with the tool turned in between find all of it.
        """
        # A joint that has `learnt` some of it may be at the edge of its friction, and would creep.
        self._edge = np.minimum(np.abs(learnt), 0.04 * FIRM_SHARE * self._limits)
        load = load - self._model.unmodelled_gravity(q)
        if self._body:
            self._levers = levers = self._levers_at(q)
            mass = mass_behind(load, levers[:, 0], self._limits, self.doubt)
            same = abs(mass - self.mass) < TELLING_SHARE * abs(mass)
            prior = np.append(0.0, mass * self.centre * same)
            moment_doubt = (STICKING_SHARE / (CENTRE_RANGE * abs(mass) + 1e-6)) ** 2
            scaled, doubts = levers / self._limits[:, None], [self.doubt, *[moment_doubt] * 3]
            inverse = np.linalg.inv(scaled.T @ scaled + np.diag(doubts))
            found = prior + inverse @ scaled.T @ ((load - levers @ prior) / self._limits)
            # The fit's two errors: what this pose does not show, and what friction has added.
            self._unseen = STICKING_SHARE * inverse * np.sqrt(doubts)
            self._from_friction = STICKING_SHARE * inverse @ scaled.T
            self._carry(float(found[0]), found[1:])
            load = load - self._body.gravity(q)
        self._constant = load

    def torque(self, q: Array, *motion: Array) -> Array:
        """What it takes beyond the model's torque, at rest or at a velocity and acceleration."""
        torque = self._constant + self._model.unmodelled_gravity(q)
        if not self._body:
            return torque
        moving = motion and self.mass > 0.0
        return torque + (self._body.torque(q, *motion) if moving else self._body.gravity(q))

    def range(self, q: Array) -> tuple[Array, Array]:
        """The middle and the half-width of what it may truly take at rest, less what sticks.

        The constant may be friction, and the fit is the less certain the further the arm has moved.
        Joints with enough friction to spoil the mass also hold that much of its error. That is not
        so for the centre, where one wrist joint's friction becomes another's error.
        """
        below, above = np.maximum(self._edge, [self._constant, -self._constant])
        middle, spread = self.torque(q) + 0.5 * (above - below), 0.5 * (above + below)
        if self._body:
            levers = self._levers_at(q)
            change, of_mass = levers - self._levers, levers[:, 0] * norm(self._from_friction[0])
            spread += row_norms(change.dot(self._unseen))
            spread += row_norms(change[:, 1:].dot(self._from_friction[1:]))
            spread += np.maximum(np.abs(of_mass) - STICKING_SHARE * self._limits, 0.0)
        return middle, spread

    def _carry(self, mass: float, moment: Array) -> None:
        assert self._body
        reach = max(abs(mass), norm(moment) / (2.0 * CENTRE_RANGE), TINY)
        self.mass, self.centre = mass, moment / np.copysign(reach, mass)
        self._body.carry(self.mass, self.centre)

    def _levers_at(self, q: Array) -> Array:
        """The torques of a unit of mass, and of first moment along the tip's axes, shape (n, 4)."""
        assert self._robot
        jacobian, up = self._robot.jacobian(q), -self._robot.model.gravity.linear
        turning = jacobian[3:].T.dot(pinocchio.skew(-up)).dot(self._robot.pose(q)[:3, :3])
        return np.column_stack([up.dot(jacobian[:3]), turning])
