"""The cost of Krusell and Smith's four Jacobians as the number of periods grows."""

import timeit

import colloc as cl


def main():
    solution = cl.equilibrium(cl.gallery.krusell_smith(n=50)).solution

    def seconds(periods):
        work = lambda: cl.jacobians(solution, ["r", "w"], ["savings", "c"], periods)
        return min(timeit.repeat(work, number=1, repeat=3))

    short, long = seconds(300), seconds(3000)
    print(f"300 periods take {short:.3f} s, and 3,000 take {long / short:.1f} times as long.")
    print("They have 100 times the entries.")
