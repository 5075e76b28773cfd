//! Decodes the pixels of a PNG or GIF file.

use std::io::Cursor;

use anyhow::{Context, Result, ensure};
use png::{ColorType, Transformations};

use crate::gis::grid::MAX_CELLS;

/// Red, green, blue and opacity.
pub type Colour = [u8; 4];

pub enum Pixels {
    Indexes { indexes: Vec<u8>, palette: Vec<Colour> },
    Colours(Vec<Colour>),
}

pub struct Picture {
    pub rows: usize,
    pub cols: usize,
    pub pixels: Pixels,
}

fn palette(rgb: &[u8], opacity: impl Fn(usize) -> u8) -> Vec<Colour> {
    rgb.chunks_exact(3)
        .enumerate()
        .map(|(index, rgb)| [rgb[0], rgb[1], rgb[2], opacity(index)])
        .collect()
}

pub fn png(bytes: &[u8]) -> Result<Picture> {
    const DAMAGED: &str = "the PNG image is truncated or damaged";
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    let header = decoder.read_header_info().context(DAMAGED)?;
    let (rows, cols, bits) =
        (header.height as usize, header.width as usize, header.bit_depth as usize);
    // A legend may name grey levels by their index too.
    let is_indexed = header.color_type == ColorType::Indexed
        || (header.color_type, bits) == (ColorType::Grayscale, 8);
    ensure!(
        rows * cols <= MAX_CELLS / if is_indexed { 1 } else { 4 },
        "the image is too large: {cols} by {rows} pixels"
    );
    if !is_indexed {
        decoder.set_transformations(Transformations::ALPHA | Transformations::STRIP_16);
    }
    let mut reader = decoder.read_info().context(DAMAGED)?;
    let mut buffer = vec![0; reader.output_buffer_size().context(DAMAGED)?];
    let frame = reader.next_frame(&mut buffer).context(DAMAGED)?;
    reader.finish().context(DAMAGED)?;
    ensure!((frame.height as usize, frame.width as usize) == (rows, cols), DAMAGED);
    let pixels = match frame.color_type {
        ColorType::Indexed => {
            // Indexes of fewer than 8 bits are packed from the high end of each byte.
            let index = move |line: &[u8], col: usize| {
                line[col * bits / 8] >> (8 - bits - col * bits % 8) & (0xff >> (8 - bits))
            };
            let indexes = buffer
                .chunks_exact(frame.line_size)
                .flat_map(|line| (0..cols).map(move |col| index(line, col)));
            let rgb = reader.info().palette.as_deref().context(DAMAGED)?;
            let opacities = reader.info().trns.as_deref().unwrap_or_default();
            let palette = palette(rgb, |index| opacities.get(index).copied().unwrap_or(255));
            Pixels::Indexes { indexes: indexes.collect(), palette }
        }
        ColorType::Grayscale => {
            let clear = reader.info().trns.as_deref().and_then(|grey| grey.last().copied());
            let colour = |grey| [grey, grey, grey, if Some(grey) == clear { 0 } else { 255 }];
            Pixels::Indexes { indexes: buffer, palette: (0..=u8::MAX).map(colour).collect() }
        }
        ColorType::GrayscaleAlpha => Pixels::Colours(
            buffer.as_chunks().0.iter().map(|&[grey, alpha]| [grey, grey, grey, alpha]).collect(),
        ),
        _ => Pixels::Colours(buffer.as_chunks().0.to_vec()),
    };
    Ok(Picture { rows, cols, pixels })
}

pub fn gif(bytes: &[u8]) -> Result<Picture> {
    const DAMAGED: &str = "the GIF image is truncated or damaged";
    let mut decoder = gif::DecodeOptions::new().read_info(bytes).context(DAMAGED)?;
    let (rows, cols) = (usize::from(decoder.height()), usize::from(decoder.width()));
    let frame = decoder.read_next_frame().context(DAMAGED)?.context(DAMAGED)?.clone();
    ensure!(
        frame.buffer.len() == rows * cols && usize::from(frame.width) == cols,
        "the GIF's picture does not fill its canvas"
    );
    let is_animated = decoder.read_next_frame().context(DAMAGED)?.is_some();
    ensure!(!is_animated, "the GIF is an animation, whose frames have no times; use single images");
    let rgb = frame.palette.as_deref().or(decoder.global_palette()).context(DAMAGED)?;
    let transparent = frame.transparent.map(usize::from);
    let palette = palette(rgb, |index| if Some(index) == transparent { 0 } else { 255 });
    let pixels = Pixels::Indexes { indexes: frame.buffer.into_owned(), palette };
    Ok(Picture { rows, cols, pixels })
}
