"""The traction diagram as a canvas panel."""

import math

from grafana_foundation_sdk.models import canvas, common

from dashboards import looks, queries
from dashboards.board import WIDTH, Board
from dashboards.diagram import Cell, lay_out
from dashboards.signals import Signal

GRID_PX, FRAME_PX = 38, 70  # a row of the dashboard's grid; a panel's title and padding
LABEL = "#2c3235"


def add_diagram(board: Board) -> None:
    cells = lay_out(board.site)
    signals = [cell.shows for cell in cells if isinstance(cell.shows, Signal)]
    height = math.ceil((max(cell.top + cell.height for cell in cells) + FRAME_PX) / GRID_PX)
    asked = [queries.present(board.site, signals)]
    title = ("Diagrama de tracción", "Traction diagram")
    panel = board.add("canvas", title, asked, (WIDTH, height), signals)
    elements = [_element(cell, n, board.say(looks.UNKNOWN)) for n, cell in enumerate(cells)]
    panel.options = canvas.Options(
        inline_editing=False,
        pan_zoom=False,
        infinite_pan=False,
        root=canvas.CanvasOptionsRoot(name="diagram", elements=elements),
    )


def _element(cell: Cell, number: int, unknown: str) -> canvas.CanvasElementOptions:
    if isinstance(cell.shows, Signal):
        # The canvas falls back on `fixed` when no series has that name: the gateway is down.
        name = cell.shows.series
        text = common.TextDimensionConfig(common.TextDimensionMode.FIELD, field=name, fixed=unknown)
        colour = common.ColorDimensionConfig(fixed=looks.PURPLE, field=name)
    else:
        name = cell.shows or "wire"
        text = common.TextDimensionConfig(common.TextDimensionMode.FIXED, fixed=cell.shows or "")
        colour = common.ColorDimensionConfig(fixed=LABEL)
    white = common.ColorDimensionConfig(fixed="#ffffff")
    return canvas.CanvasElementOptions(
        name=f"{name} #{number}",
        type_val="rectangle",
        config={"text": text, "color": white, "size": 10, "align": "center", "valign": "middle"},
        constraint=canvas.Constraint(
            canvas.HorizontalConstraint.SCALE, canvas.VerticalConstraint.TOP
        ),
        placement=canvas.Placement(
            top=cell.top,
            height=cell.height,
            left=round(100 * cell.left, 3),
            right=round(100 * max(1 - cell.left - cell.width, 0), 3),
        ),
        background=canvas.BackgroundConfig(color=colour),
    )
