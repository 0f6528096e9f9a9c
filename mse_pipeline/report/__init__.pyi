from .contents import Contents as Contents, Request as Request
from .frame import libraries as libraries, render as render, warm_up as warm_up
from .page import write_beside as write_beside, write_report as write_report
from .pictures import painter as painter, png as png
from .standalone import chart as chart, picture as picture, save_charts as save_charts
from .style import (
    BLUE as BLUE,
    CONFIG as CONFIG,
    GREY as GREY,
    ORANGE as ORANGE,
    SKY as SKY,
    Chart as Chart,
    styled as styled,
    themed as themed,
)
