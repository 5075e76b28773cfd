//! Tests of the formats that do not describe themselves, on files made here.

use super::*;

/// Two rows of three cells of one degree, from 10° E and 50° N.
fn hinted(legend: &str) -> Options {
    let hints = Hints {
        projection: Some("EPSG:4326".into()),
        unit: Some("mm/h".into()),
        legend: serde_json::from_str(legend).ok(),
        world: Some("1\r\n0\r\n0\r\n-1\r\n10,5\r\n49,5\r\n".into()),
        name: "rain_202406011205".into(),
        ..Hints::default()
    };
    Options { hints, ..Options::default() }
}

/// 0, 5 and no data in the north row; 20, 0 and 5 in the south one.
#[track_caller]
fn assert_is_the_map(bytes: &[u8], options: &Options) {
    let map = decode(bytes, options).unwrap();
    let points: Vec<LatLon> = (0..6)
        .map(|at| LatLon { lat: 49.5 - f64::from(at / 3), lon: 10.5 + f64::from(at % 3) })
        .collect();
    let rates: Vec<_> = map
        .probe(&points)
        .unwrap()
        .into_iter()
        .map(|rate| rate.map(|rate| rate.0.round()))
        .collect();
    assert_eq!(rates, [Some(0.0), Some(5.0), None, Some(20.0), Some(0.0), Some(5.0)]);
    assert_eq!(map.time.to_string(), "2024-06-01T12:05:00Z");
    assert!((0..bytes.len() - 2).all(|length| decode(&bytes[..length], options).is_err()));
}

const LEGEND: &str = r#"[{"index": 0, "rgb": [0, 0, 0], "mm_h": 0}, {"index": 1, "rgb": [0, 0, 255], "mm_h": 5},
    {"index": 2, "rgb": [255, 0, 0], "dbz": 43.83}]"#;

fn png(colour: png::ColorType, depth: png::BitDepth, palette: &[u8], pixels: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, 3, 2);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    if !palette.is_empty() {
        encoder.set_palette(palette);
    }
    encoder.write_header().unwrap().write_image_data(pixels).unwrap();
    bytes
}

#[test]
fn a_picture_is_read_by_index_or_by_colour_however_it_was_saved() {
    use png::{BitDepth, ColorType};
    let (black, blue, red, grey) = ([0, 0, 0], [0, 0, 255], [255, 0, 0], [9, 9, 9]);
    let in_order = [black, blue, red, grey].concat();
    let mut gif = Vec::new();
    let frame = gif::Frame::from_indexed_pixels(3, 2, [0, 1, 3, 2, 0, 1], None);
    gif::Encoder::new(&mut gif, 3, 2, &in_order).unwrap().write_frame(&frame).unwrap();
    for bytes in [
        png(ColorType::Indexed, BitDepth::Two, &in_order, &[0b0001_1100, 0b1000_0100]),
        png(
            ColorType::Indexed,
            BitDepth::Eight,
            &[grey, red, blue, black].concat(),
            &[3, 2, 0, 1, 3, 2],
        ),
        png(ColorType::Rgb, BitDepth::Eight, &[], &[black, blue, grey, red, black, blue].concat()),
        gif,
    ] {
        assert_is_the_map(&bytes, &hinted(LEGEND));
    }
}

#[test]
fn an_ascii_grid_may_be_placed_by_its_middle_and_wrap_its_rows() {
    let grid = "NCOLS 3\r\nNROWS 2\r\nXLLCENTER 10.5\r\nYLLCENTER 48.5\r\nCELLSIZE 1\r\nNODATA_VALUE 99\r\n0 5,0\r\n99 20 0 5\r\n";
    assert_is_the_map(grid.as_bytes(), &hinted(""));
}

#[test]
fn a_geotiff_of_floats_may_be_placed_by_its_first_cells_middle() {
    use tiff::tags::Tag;
    let mut file = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut file).unwrap();
    let mut image = encoder.new_image::<tiff::encoder::colortype::Gray32Float>(3, 2).unwrap();
    let keys: [u16; 16] = [1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 2, 2048, 0, 1, 4326];
    image.encoder().write_tag(Tag::GeoKeyDirectoryTag, &keys[..]).unwrap();
    image.encoder().write_tag(Tag::ModelPixelScaleTag, &[1.0, 1.0, 0.0][..]).unwrap();
    image
        .encoder()
        .write_tag(Tag::ModelTiepointTag, &[0.0, 0.0, 0.0, 10.5, 49.5, 0.0][..])
        .unwrap();
    image.encoder().write_tag(Tag::GdalNodata, "999.9").unwrap();
    image.rows_per_strip(1).unwrap();
    image.write_data(&[0.0, 5.0, 999.9, 20.0, 0.0, 5.0]).unwrap();
    let mut options = hinted("");
    (options.hints.projection, options.hints.world) = (None, None);
    assert_is_the_map(file.get_ref(), &options);
}

#[test]
fn a_grey_picture_is_read_by_index() {
    let bytes = png(png::ColorType::Grayscale, png::BitDepth::Eight, &[], &[0, 1, 3, 2, 0, 1]);
    let legend = r#"[{"index": 0, "mm_h": 0}, {"index": 1, "mm_h": 5}, {"index": 2, "mm_h": 20}]"#;
    assert_is_the_map(&bytes, &hinted(legend));
}

/// A square GeoTIFF in four LZW tiles of 16 by 16 cells. The first tile is left out of the file,
/// and the other three reach over the map's edge. `stored` holds all 32 by 32 values.
fn tiled_geotiff(side: usize, row_step_deg: f64, photometric: u16, stored: &[u8]) -> Vec<u8> {
    use tiff::encoder::compression::{CompressionAlgorithm, Lzw};
    use tiff::tags::Tag;
    let mut file = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut file).unwrap();
    let mut image = encoder.image_directory().unwrap();
    let (mut offsets, mut sizes) = (vec![0], vec![0]);
    for corner in [16, 16 * 32, 16 * 32 + 16] {
        let tile: Vec<u8> = (0..256).map(|at| stored[corner + at / 16 * 32 + at % 16]).collect();
        let mut packed = Vec::new();
        Lzw.write_to(&mut packed, &tile).unwrap();
        offsets.push(image.write_data(&packed[..]).unwrap() as u32);
        sizes.push(packed.len() as u32);
    }
    for (tag, value) in [
        (Tag::ImageWidth, side as u16),
        (Tag::ImageLength, side as u16),
        (Tag::BitsPerSample, 8),
        (Tag::Compression, 5),
        (Tag::PhotometricInterpretation, photometric),
        (Tag::TileWidth, 16),
        (Tag::TileLength, 16),
    ] {
        image.write_tag(tag, value).unwrap();
    }
    image.write_tag(Tag::TileOffsets, &offsets[..]).unwrap();
    image.write_tag(Tag::TileByteCounts, &sizes[..]).unwrap();
    image.write_tag(Tag::GdalNodata, "255").unwrap();
    let matrix =
        [[1.0, 0.0, 0.0, 10.0], [0.0, row_step_deg, 0.0, 40.0], [0.0; 4], [0.0, 0.0, 0.0, 1.0]];
    image.write_tag(Tag::ModelTransformationTag, matrix.as_flattened()).unwrap();
    image.finish().unwrap();
    file.into_inner()
}

proptest! {
    #![proptest_config(proptest_config(120))]

    #[test]
    fn a_tiled_geotiff_is_read_with_missing_tiles_in_either_row_order_and_any_colours(
        side in 17..32usize,
        row_step_deg in prop::sample::select(&[1.0, -1.0][..]),
        photometric in prop::sample::select(&[0u16, 1, 3][..]),
        // The number of different values decides where an LZW stream ends.
        stored in (1..=120u8).prop_flat_map(|values| prop::collection::vec(0..values, 32 * 32)),
    ) {
        let file = tiled_geotiff(side, row_step_deg, photometric, &stored);
        let map = decode(&file, &hinted("")).unwrap();
        let cells: Vec<[usize; 2]> = (0..side * side).map(|at| [at / side, at % side]).collect();
        let middle = |&[row, col]: &[usize; 2]| LatLon {
            lat: 40.0 + row_step_deg * (row as f64 + 0.5),
            lon: 10.5 + col as f64,
        };
        let found = map.probe(&cells.iter().map(middle).collect::<Vec<_>>()).unwrap();
        for ([row, col], rate) in cells.into_iter().zip(found) {
            let expected = (row.max(col) >= 16).then(|| f64::from(stored[32 * row + col]));
            prop_assert_eq!(rate.map(|rate| rate.0), expected);
        }
    }
}
