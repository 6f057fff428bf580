"""The colours of pages and figures. They differ in lightness, and never as red against green."""

COLOURS = {
    "ego": "#0b4f8a",
    "threat": "#d55e00",
    "other": "#8d949c",
    "escape": "#111418",
    "ground": "#f7f7f4",
    "lane": "#e1e3e6",
    "path": "#eeeeea",
    "marking": "#a9aeb5",
    "evasion": "#9b2fae",
    "red": "#b3131f",  # traffic lights, which also differ in the width of their line
    "amber": "#f0b400",
    "green": "#00a878",
    "alarm": "#f6dccb",
}
RISK = ("#6db3e8", "#f2c14e", "#e07b1a", "#7a0c18")  # from 0 to 1
STATES = {"warning": "#f2c14e", "automation": COLOURS["ego"], "handing back": "#9cc9ee"}
SHARES = (COLOURS["threat"], "#0072b2", "#e6b800", "#cc79a7")  # after Okabe and Ito
