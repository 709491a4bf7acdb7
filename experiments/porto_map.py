"""Where does Porto's traffic go when a large toll hurts more than two small ones?

Draws the README's map from an OpenStreetMap extract of Porto:

    python experiments/porto_map.py porto_portugal.osm.pbf --out docs/images/porto.png
"""

import argparse

from PIL import Image

import trafficeq as te

CITY = (-8.735, 41.06, -8.39, 41.28)  # west, south, east, north


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("extract", help="an OpenStreetMap file of Porto")
    parser.add_argument("--out", default="porto.png", help="the PNG file to write")
    args = parser.parse_args()

    net = te.read_network(args.extract, toll_per_km=0.09, name="Porto")
    net, demand = te.gravity_demand(net, zones=200, trips=150_000, seed=0)
    result = te.assign(net, demand, utility="time + 3*toll + 0.5*toll**2", gap=1e-6)
    print(result)
    result.plot(extent=CITY).figure.savefig(args.out, dpi=180)
    picture = Image.open(args.out).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(args.out)  # a third of the size


if __name__ == "__main__":
    main()
