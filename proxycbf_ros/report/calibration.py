"""A calibration in words, and as one web page."""

import base64
import io
import math
from collections.abc import Sequence
from html import escape
from typing import Any

from proxycbf_ros.calibration.outcome import Outcome
from proxycbf_ros.report.document import document

UNKNOWN = "not measured"
PRISMATIC = "A prismatic joint has m for rad, N for N·m and kg for kg·m²."
Table = Sequence[tuple[str, ...]]  # the first row is the header


def loop_table(outcome: Outcome) -> Table:
    found, timing = outcome.found, outcome.found.timing
    adds_gravity = {True: "yes", False: "no", None: UNKNOWN}[found.gravity_compensated]
    stalls = f"{timing.lost_share:.1%} of states; longest gap {1000 * timing.longest_gap:.3g} ms"
    common = [
        ("Measured", ""),
        ("Rate", f"{timing.rate:.4g} Hz"),
        ("Lost", stalls),
        ("Largest velocity error", _text(float(found.noise.sizes.max()), " rad/s")),
    ]
    if outcome.after.servoed:
        return common
    return [
        *common,
        ("Delay", _text(found.delay, " periods")),
        ("Payload", UNKNOWN if found.payload is None else f"{found.payload:.2f} kg"),
        ("Least damping ratio", _text(found.damping_ratio)),
        ("Velocity is sensed at the", _text(found.velocity_sensor)),
        ("The efforts are", found.efforts),
        ("The arm adds gravity torque", adds_gravity),
    ]


def joint_table(outcome: Outcome) -> Table:
    found = outcome.found
    if outcome.after.servoed:
        lateness = (1000.0 * found.servo.lateness).tolist() if found.servo else []
        pairs = zip(outcome.after["joints"], lateness, strict=False)
        return [("Joint", "Delay and lag\nms"), *((name, _text(late)) for name, late in pairs)]
    columns = found.armature, found.dry_friction, found.viscous_friction, found.stiffness
    rows = zip(outcome.after["joints"], *(column.tolist() for column in columns), strict=True)
    header = (
        "Joint",
        "Rotor\nkg·m²",
        "Dry friction\nN·m",
        "Viscous\nN·m·s/rad",
        "Stiffness\nN·m/rad",
    )
    return [header, *(tuple(map(_text, row)) for row in rows)]


def simulation_table(outcome: Outcome) -> Table:
    return [("Simulated", "Payload (kg)", "Largest ‖e‖/L", "Verdict")] + [
        (
            run["scenario"],
            _text(run["payload"]),
            f"{run['error_over_bound']:.2f}",
            "passed" if run["passed"] else "FAILED",
        )
        for run in outcome.simulations
    ]


def change_table(outcome: Outcome) -> Table:
    return [("Setting", "Before", "After", "Unit")] + [
        (name, str(outcome.before[name]), str(value), outcome.after.schema[name].unit)
        for name, value in outcome.changes.items()
    ]


def page(outcome: Outcome, source: str, slides: list[bool], view: str = "") -> str:
    """`view` is the HTML of the 3-D view."""
    from proxycbf_ros.report.calibration_plots import calibration_figure, servo_figure

    image = io.BytesIO()
    if outcome.after.servoed:
        figure = servo_figure(outcome, slides)
        shown = "its velocity, and its command as late as fits"
    else:
        figure = calibration_figure(outcome, slides)
        shown = (
            "what is left of its torque for its friction, its rotor and the payload, and then how "
            "its velocity answered the probe"
        )
    figure.savefig(image, format="png", dpi=80)
    remarks = [f"<li><b>Problem:</b> {escape(text)}" for text in outcome.problems]
    remarks += [f"<li>{escape(text)}" for text in outcome.notes]
    units = f"<p>{PRISMATIC}" * any(slides)
    return document(
        "proxycbf calibration",
        f"<h1>Calibration from {escape(source)}</h1><ul>{''.join(remarks)}</ul>"
        f"{_html(loop_table(outcome))}<p>{_html(joint_table(outcome))}{units}<h2>The fits</h2>"
        f"<p>Each joint's row has {shown}."
        f'<img src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}" '
        'alt="Each fit against its data">'
        f"<h2>The new settings on a model of the arm</h2>{_html(simulation_table(outcome))}"
        f"<h2>What changed</h2>{_html(change_table(outcome))}"
        f"<h2>What the file guards</h2>{view}",
    )


def _html(table: Table) -> str:
    header, *rows = ([escape(cell) for cell in row] for row in table)
    lines = ["<th>" + "<th>".join(header), *("<td>" + "<td>".join(row) for row in rows)]
    return f"<table><tr>{'<tr>'.join(lines)}</table>"


def _text(value: Any, unit: str = "") -> str:
    if isinstance(value, str):
        return value
    return UNKNOWN if value is None or math.isnan(value) else f"{float(f'{value:.3g}'):g}{unit}"
