"""The one door to pypowsybl. Only the worker may import this module."""

import logging
import re
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from ..grid_file import Item
from ..limits import refuse
from .source import Source, Tables

_FRAMES = (
    "substations voltage_levels buses bus_breaker_view_buses switches areas areas_voltage_levels "
    "lines tie_lines boundary_lines boundary_lines_generation 2_windings_transformers "
    "3_windings_transformers ratio_tap_changers phase_tap_changers loading_limits "
    "voltage_angle_limits generators batteries loads shunt_compensators static_var_compensators "
    "hvdc_lines lcc_converter_stations vsc_converter_stations dc_nodes grounds "
    "identifiables aliases"
)
_EXTENSIONS = ("slackTerminal", "hvdcAngleDroopActivePowerControl")
_JAVA = re.compile(r"^\s+(at |\.\.\. ).*|(Caused by: )?(\w+\.)+\w+(Exception|Error):? ?")


def load(source: Source) -> Tables:
    """Besides the frames, the table "log" holds pypowsybl's warnings."""
    # Not at the top: a file that fails its checks is refused without this wait.
    import pypowsybl

    pypowsybl.set_config_read(False)
    log = BufferingHandler(capacity=2**62)
    logging.getLogger("powsybl").addHandler(log)
    logging.getLogger("powsybl").setLevel(logging.WARNING)
    # Alone in a folder, since pypowsybl also looks at a file's neighbours and for boundary sets.
    path, nothing = Path("alone", f"grid.{source.suffix}").resolve(), Path("nothing").resolve()
    path.parent.mkdir()
    nothing.mkdir()
    path.write_bytes(source.content)
    parameters = {"iidm.import.cgmes.boundary-location": str(nothing)}
    try:
        network = pypowsybl.network.load(path, parameters)
        if network.get_validation_level().name != "STEADY_STATE_HYPOTHESIS":
            refuse(source.filename, "holds equipment, but not all of its loads and set points")
        tables = {
            name: _rows(getattr(network, f"get_{name}")(all_attributes=True))
            for name in _FRAMES.split()
        }
        tables |= {name: _rows(network.get_extensions(name)) for name in _EXTENSIONS}
    except pypowsybl.PyPowsyblError as error:
        errors = [one.getMessage() for one in log.buffer if one.levelno >= logging.ERROR]
        # Without Java's stack frames and class names, and without what it says twice.
        lines = (_JAVA.sub("", line) for text in (str(error), *errors) for line in text.split("\n"))
        reason = "; ".join(dict.fromkeys(filter(None, (line.strip(" .") for line in lines))))
        reason = reason.replace(str(path), source.filename).replace(path.name, source.filename)
        refuse(source.filename, f"pypowsybl cannot read it: {' '.join(reason.split())[:600]}")
    return tables | {"log": [{"message": one.getMessage()} for one in log.buffer]}


def _rows(frame: Any) -> list[Item]:
    rows: list[Item] = frame.reset_index(allow_duplicates=True).to_dict("records")
    return rows
