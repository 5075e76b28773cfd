//! Standard normal values at many places, which are alike where the places are near.
//!
//! Each value is drawn given those of its nearest earlier places (Vecchia, 1988). That is exact for
//! up to 31 places, and takes time in proportion to their number.

use fastrand::Rng;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::model::geo::{Point, distance};
use crate::model::normal;

const NEIGHBOURS: usize = 30;

/// A little variance of each place's own keeps the equations solvable when two places coincide.
const NUGGET: f64 = 1e-6;

/// ITU-R P.618's curve for the correlation of rain fades at two sites.
pub fn correlation(a: Point, b: Point) -> f64 {
    let km = distance(a, b) / 1000.0;
    0.94 * (-km / 30.0).exp() + 0.06 * (-(km / 500.0).powi(2)).exp()
}

/// How one place's value follows from earlier ones.
struct Step {
    place: usize,
    weights: Vec<(usize, f64)>,
    own_deviation: f64,
}

pub struct Field {
    steps: Vec<Step>,
}

impl Field {
    pub fn at(places: &[Point]) -> Field {
        let mut earlier = RTree::<GeomWithData<Point, usize>>::new();
        let step = |place: usize| {
            let nearest = earlier.nearest_neighbor_iter(places[place]).take(NEIGHBOURS);
            let step = Step::given(nearest.map(|near| near.data).collect(), place, places);
            earlier.insert(GeomWithData::new(places[place], place));
            step
        };
        Field { steps: farthest_first(places).into_iter().map(step).collect() }
    }

    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let mut values = vec![0.0; self.steps.len()];
        for Step { place, weights, own_deviation } in &self.steps {
            let expected: f64 = weights.iter().map(|&(other, weight)| weight * values[other]).sum();
            values[*place] = expected + own_deviation * normal::draw(rng);
        }
        values
    }
}

/// Orders the places so that each is as far as can be from all before it. The early ones then span
/// the area and carry the far correlations, and no cluster crowds out a place's other neighbours.
fn farthest_first(places: &[Point]) -> Vec<usize> {
    let mut remaining: Vec<(usize, f64)> =
        (0..places.len()).map(|place| (place, f64::INFINITY)).collect();
    let mut order = Vec::new();
    while let Some(next) =
        (0..remaining.len()).max_by(|&a, &b| remaining[a].1.total_cmp(&remaining[b].1))
    {
        let (chosen, _) = remaining.swap_remove(next);
        for (place, to_nearest) in &mut remaining {
            *to_nearest = to_nearest.min(distance(places[*place], places[chosen]));
        }
        order.push(chosen);
    }
    order
}

impl Step {
    /// The last row of the Cholesky factor, with `place` last, holds all that is needed.
    fn given(neighbours: Vec<usize>, place: usize, places: &[Point]) -> Step {
        let points: Vec<Point> = neighbours.iter().chain([&place]).map(|&it| places[it]).collect();
        let factor = cholesky_factor(&points);
        let count = neighbours.len();
        let mut weights = factor[count][..count].to_vec();
        for row in (0..count).rev() {
            let known: f64 =
                (row + 1..count).map(|later| factor[later][row] * weights[later]).sum();
            weights[row] = (weights[row] - known) / factor[row][row];
        }
        Step {
            place,
            weights: neighbours.into_iter().zip(weights).collect(),
            own_deviation: factor[count][count],
        }
    }
}

/// The rows of the lower triangular factor of the points' correlation matrix.
fn cholesky_factor(points: &[Point]) -> Vec<Vec<f64>> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut factor: Vec<Vec<f64>> = Vec::new();
    for &point in points {
        let mut row = Vec::new();
        for (col, above) in factor.iter().enumerate() {
            row.push((correlation(point, points[col]) - dot(&row, above)) / above[col]);
        }
        row.push((1.0 + NUGGET - dot(&row, &row)).max(NUGGET).sqrt());
        factor.push(row);
    }
    factor
}
