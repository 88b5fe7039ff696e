"""A label with dollars in it is text, and not a formula."""

import pytest
from matplotlib import cbook, pyplot
from matplotlib.text import Text

import colloc as cl

PAY = ["$5_$", "$10 to $20"]
MODEL = cl.gallery.cake_eating().replace(
    states={"w": cl.Spline(0, 1, 20), "pay": cl.MarkovChain(PAY, [[0.5, 0.5], [0.5, 0.5]])}
)
START = {"w": 1, "pay": PAY[0]}
FIGURES = {
    "legend": lambda s: cl.plot(s, "c"),
    "title": lambda s: cl.plot(s, "c", pay=PAY[0]),
    "axis": lambda s: cl.plot(s, "c", w=0.5),
    "path": lambda s: cl.plot(cl.simulate(s, periods=9, initial=START, seed=0), "pay"),
    "shares": lambda s: cl.plot(cl.simulate(s, periods=9, agents=9, initial=START, seed=0), "pay"),
}


@pytest.mark.parametrize("draw", FIGURES.values(), ids=FIGURES)
def test_dollars_are_drawn_as_they_are(draw):
    figure = draw(cl.solve(MODEL))
    figure.canvas.draw()
    texts = [text.get_text() for text in figure.findobj(Text)]
    pyplot.close(figure)
    assert any(PAY[0] in text.replace("\\$", "$") for text in texts)
    assert not any(map(cbook.is_math_text, texts))
