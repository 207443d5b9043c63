// Metres to pixels. The sums are done here in doubles, since SVG would blur UTM-sized numbers.

const MARGIN = 44; // px, for the labels of nodes on the edge
const MOST_ZOOM = 64;

export class Viewport {
  width = 0;
  height = 0;
  zoom = 1;
  bounds = [0, 0, 1, 1];
  centre = [0.5, 0.5];

  /** Shows the area, and any anchors that lie outside it. */
  fit(area, places) {
    const [xs, ys] = [0, 1].map((i) => [area[i], area[i + 2], ...places.map((place) => place[i])]);
    this.bounds = [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
    this.zoom = 1;
    this.pan(0, 0);
  }

  /** Pixels per metre. */
  get scale() {
    const [x0, y0, x1, y1] = this.bounds;
    const room = (pixels) => Math.max(pixels - 2 * MARGIN, 1);
    return this.zoom * Math.min(room(this.width) / (x1 - x0), room(this.height) / (y1 - y0));
  }

  toPixels([x, y]) {
    const { scale, centre } = this;
    const tenths = (value) => Math.round(value * 10) / 10;
    return [
      tenths(this.width / 2 + (x - centre[0]) * scale),
      tenths(this.height / 2 - (y - centre[1]) * scale),
    ];
  }

  toMetres([x, y]) {
    const { scale, centre } = this;
    return [centre[0] + (x - this.width / 2) / scale, centre[1] - (y - this.height / 2) / scale];
  }

  /** Drags the map by some pixels, as far as its bounds allow. */
  pan(dx, dy) {
    const wanted = [this.centre[0] - dx / this.scale, this.centre[1] + dy / this.scale];
    this.centre = wanted.map((value, i) => {
      const [low, high] = [this.bounds[i], this.bounds[i + 2]];
      const half = (high - low) / 2 / this.zoom;
      return Math.min(Math.max(value, low + half), high - half);
    });
  }

  magnify(factor, towards) {
    this.zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    if (towards) this.centre = towards.slice(0, 2);
    this.pan(0, 0);
  }
}
