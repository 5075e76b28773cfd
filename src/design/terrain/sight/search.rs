//! Finds the worst obstacles of a path in one mosaic, without visiting most of its cells.
//!
//! The search goes down from the block that holds everything to single squares, the most dangerous
//! block first. It skips each block whose highest point is no worse than what it has found.

use std::ops::Range;

use super::{Beam, Worst, within};
use crate::design::terrain::mosaic::Mosaic;
use crate::model::geo::distance;

/// A geodesic is an arc on the map. It is cut into legs that are straight to this share of a cell.
const MAX_BOW_CELLS: f64 = 0.05;

/// Halving a leg quarters its bow, so this many halvings straighten any path.
const MAX_HALVINGS: u32 = 10;

/// Notes the obstacles on `stretches`, and returns those parts of them where the mosaic has no data.
pub(super) fn search(
    mosaic: &Mosaic,
    beam: &Beam,
    stretches: &[Range<f64>],
    worst: &mut Worst,
) -> Vec<Range<f64>> {
    let [Some(from), Some(to)] = beam.ends.map(|end| mosaic.locate(end.at)) else {
        return stretches.to_vec();
    };
    let judged = beam.judged(mosaic.cell_diagonal);
    let stretches = &stretches.iter().map(|stretch| overlap(stretch, &judged)).collect::<Vec<_>>();
    let mut search = Search { mosaic, beam, stretches, worst, voids: Vec::new() };
    search.follow_arc(0.0..1.0, [from, to], MAX_HALVINGS);
    joined(search.voids)
}

fn joined(mut stretches: Vec<Range<f64>>) -> Vec<Range<f64>> {
    stretches.retain(|stretch| !stretch.is_empty());
    stretches.sort_by(|a, b| a.start.total_cmp(&b.start));
    stretches.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    stretches
}

fn overlap(a: &Range<f64>, b: &Range<f64>) -> Range<f64> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// A straight line in the mosaic's columns and rows.
struct Leg {
    /// Where it would be at `t` = 0, and how far it would move until `t` = 1.
    origin: [f64; 2],
    step: [f64; 2],
    /// The reciprocal of `step`, because dividing is slow.
    t_per_cell: [f64; 2],
}

impl Leg {
    fn through(span: &Range<f64>, [from, to]: [[f64; 2]; 2]) -> Leg {
        let step = [0, 1].map(|axis| (to[axis] - from[axis]) / (span.end - span.start));
        // A step of zero would leave the leg's crossings undefined.
        let step = step.map(|cells| if cells == 0.0 { 1e-12 } else { cells });
        let origin = [0, 1].map(|axis| from[axis] - span.start * step[axis]);
        Leg { origin, step, t_per_cell: step.map(f64::recip) }
    }

    fn at(&self, t: f64) -> [f64; 2] {
        [self.origin[0] + t * self.step[0], self.origin[1] + t * self.step[1]]
    }

    /// The `t` at which it crosses a column or a row.
    fn crossing(&self, axis: usize, line: usize) -> f64 {
        (line as f64 - self.origin[axis]) * self.t_per_cell[axis]
    }

    /// The stretch of it that lies within a mosaic of this size.
    fn inside(&self, size: [usize; 2]) -> Range<f64> {
        let [across, down] = [0, 1].map(|axis| {
            let [first, last] = [0, size[axis]].map(|line| self.crossing(axis, line));
            first.min(last)..first.max(last)
        });
        overlap(&across, &down)
    }
}

/// The stretch of a leg that lies in one block.
struct Passage {
    block: [usize; 2],
    stretch: Range<f64>,
    least_gap_m: f64,
    /// By how much that gap is below the one to beat.
    threat_m: f64,
}

struct Search<'a> {
    mosaic: &'a Mosaic,
    beam: &'a Beam,
    stretches: &'a [Range<f64>],
    worst: &'a mut Worst,
    voids: Vec<Range<f64>>,
}

impl Search<'_> {
    fn follow_arc(&mut self, span: Range<f64>, [from, to]: [[f64; 2]; 2], halvings_left: u32) {
        let halfway = span.start.midpoint(span.end);
        let chord_middle = [0, 1].map(|axis| from[axis].midpoint(to[axis]));
        let middle = self.mosaic.locate(self.beam.position(halfway)).unwrap_or(chord_middle);
        let bow = distance(middle, chord_middle);
        if bow <= MAX_BOW_CELLS {
            return self.follow_leg(span, [from, to]);
        }
        for (half, ends) in
            [(span.start..halfway, [from, middle]), (halfway..span.end, [middle, to])]
        {
            match bow / 4.0 <= MAX_BOW_CELLS || halvings_left == 0 {
                true => self.follow_leg(half, ends),
                false => self.follow_arc(half, ends, halvings_left - 1),
            }
        }
    }

    fn follow_leg(&mut self, span: Range<f64>, ends: [[f64; 2]; 2]) {
        let leg = Leg::through(&span, ends);
        let in_mosaic = leg.inside(self.mosaic.size());
        for wanted in self.stretches.iter().map(|stretch| overlap(stretch, &span)) {
            let covered = overlap(&wanted, &in_mosaic);
            if covered.is_empty() {
                self.voids.push(wanted);
                continue;
            }
            self.voids.extend([wanted.start..covered.start, covered.end..wanted.end]);
            // With something to beat from the start, the first blocks are taken in a good order.
            for t in [covered.start, covered.start.midpoint(covered.end), covered.end] {
                self.note(&leg, self.square_at(&leg, t), t);
            }
            self.descend(&leg, self.mosaic.top_level(), [0, 0], covered);
        }
    }

    /// Searches the up to three quarters of a block that the leg passes through.
    fn descend(&mut self, leg: &Leg, level: usize, block: [usize; 2], stretch: Range<f64>) {
        let Some(finer) = level.checked_sub(1) else {
            return self.measure(leg, block, stretch);
        };
        let cut =
            |axis: usize| within(leg.crossing(axis, (2 * block[axis] + 1) << finer), &stretch);
        let (across, down) = (cut(0), cut(1));
        let (first, second) = if across < down { (across, down) } else { (down, across) };
        let mut passages = [
            self.passage(leg, finer, stretch.start..first),
            self.passage(leg, finer, first..second),
            self.passage(leg, finer, second..stretch.end),
        ];
        for turn in 0..passages.len() {
            let worse = |a: usize, b: usize| {
                if passages[a].threat_m >= passages[b].threat_m { a } else { b }
            };
            let Passage { block, stretch, least_gap_m, threat_m } =
                &mut passages[worse(worse(0, 1), 2)];
            if std::mem::take(threat_m) <= 0.0 {
                return;
            }
            // What was found in the quarters before may have settled this one.
            if turn == 0 || *least_gap_m < self.worst.gap_to_beat_m(self.beam, stretch) {
                self.descend(leg, finer, *block, stretch.clone());
            }
        }
    }

    #[inline(always)]
    fn passage(&self, leg: &Leg, level: usize, stretch: Range<f64>) -> Passage {
        if stretch.is_empty() {
            return Passage { block: [0, 0], stretch, least_gap_m: 0.0, threat_m: 0.0 };
        }
        let [col, row] = self.square_at(leg, (stretch.start + stretch.end) / 2.0);
        let block = [col >> level, row >> level];
        let least_gap_m = self.beam.least_gap_m(&stretch, self.mosaic.peak(level, block).into());
        let threat_m = self.worst.gap_to_beat_m(self.beam, &stretch) - least_gap_m;
        Passage { block, stretch, least_gap_m, threat_m }
    }

    fn square_at(&self, leg: &Leg, t: f64) -> [usize; 2] {
        let ([col, row], [cols, rows]) = (leg.at(t), self.mosaic.size());
        [(col as u32 as usize).min(cols - 1), (row as u32 as usize).min(rows - 1)]
    }

    /// Across one square the surface is a parabola, whose ends and middle show its top closely.
    fn measure(&mut self, leg: &Leg, square: [usize; 2], stretch: Range<f64>) {
        let places = [stretch.start, (stretch.start + stretch.end) / 2.0, stretch.end];
        if !places.into_iter().all(|t| self.note(leg, square, t)) {
            self.voids.push(stretch);
        }
    }

    /// Returns whether the square has data.
    fn note(&mut self, leg: &Leg, square: [usize; 2], t: f64) -> bool {
        let surface_m = self.mosaic.height_in(square, leg.at(t));
        if !surface_m.is_nan() {
            self.worst.note(self.beam, t, surface_m);
        }
        !surface_m.is_nan()
    }
}
