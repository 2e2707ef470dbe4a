"""proxycbf simulate: a parameter file's arm, driven at its barriers in MuJoCo."""

import argparse
import math
from dataclasses import replace

from proxycbf_ros.cli.run_options import add_run_options, output_folder, save_run, setting_changes
from proxycbf_ros.cli.terminal import print_verdict, progress_bar
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.storage.parameter_file import load_settings, write_parameters
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.policies.run import PolicyRun
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.trial import DEFAULT_SCENARIO

HOLD_DURATION = 3.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a parameter file")
    parser.add_argument(
        "--scenario",
        choices=(*catalog.ANY_ARM, *catalog.TWOLINK, "policy"),
        default=DEFAULT_SCENARIO,
        help="default: %(default)s, which drives at each barrier of the file",
    )
    add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.file, setting_changes(arguments))
    if not settings["urdf"]:
        raise ProxyCbfError(f"{arguments.file} names no URDF. Add --set urdf=FILE.")
    if is_for_shield(settings) or arguments.scenario == "policy":
        if arguments.scenario not in ("policy", DEFAULT_SCENARIO):
            raise ProxyCbfError(f"{arguments.file} is for a Shield, whose one scenario is policy.")
        return run_policy(PolicyRun(settings, None, vars(arguments)), arguments)
    settings = catalog.settings_for(arguments.scenario, settings)
    description = read_description(settings)
    scenario = catalog.build(arguments.scenario, settings, description, vars(arguments))
    if math.isinf(scenario.duration):
        scenario = replace(scenario, duration=HOLD_DURATION)
    loop = Loop(settings, scenario, description)
    folder = output_folder(arguments, scenario.name)
    with progress_bar(f"Simulating {scenario.name}", scenario.duration) as progress:
        loop.run(progress=progress)
    return print_verdict(save_run(loop.log(), folder, arguments), arguments.json)


def run_policy(policy: PolicyRun, arguments: argparse.Namespace) -> int:
    folder = output_folder(arguments, "policy")
    write_parameters(folder / "parameters.yaml", policy.shield.settings)
    with progress_bar("Simulating policy", policy.duration) as progress:
        log = policy.reckless(progress=progress)
    return print_verdict(save_run(log, folder, arguments), arguments.json)
