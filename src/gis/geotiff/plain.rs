//! Shows the TIFF library a file with a colour table, or with zero as white, as plain greyscale.
//! It would refuse the first kind, and invert the values of the second.

use std::io::{Read, Result, Seek, SeekFrom};

use tiff::tags::Tag;

// Values of the tag PhotometricInterpretation.
const WHITE_IS_ZERO: u64 = 0;
const BLACK_IS_ZERO: u16 = 1;
const PALETTE: u64 = 3;

const BIG_TIFF_VERSION: u64 = 43;

pub struct AsGreyscale<R> {
    file: R,
    length: u64,
    position: u64,
    /// Two bytes to show in place of the file's own, and where.
    patch: Option<(u64, [u8; 2])>,
}

impl<R: Read + Seek> AsGreyscale<R> {
    pub fn new(mut file: R) -> Result<AsGreyscale<R>> {
        let patch = find_patch(&mut file)?;
        let length = file.seek(SeekFrom::End(0))?;
        file.rewind()?;
        Ok(AsGreyscale { file, length, position: 0, patch })
    }

    pub fn length(&self) -> u64 {
        self.length
    }
}

fn find_patch(file: &mut (impl Read + Seek)) -> Result<Option<(u64, [u8; 2])>> {
    let mut order = [0];
    file.rewind()?;
    file.read_exact(&mut order)?;
    let is_little_endian = order == *b"I";
    let mut number = |at: u64, size: usize| -> Result<u64> {
        let bytes = &mut [0; 8][..size];
        file.seek(SeekFrom::Start(at))?;
        file.read_exact(bytes)?;
        if is_little_endian {
            bytes.reverse();
        }
        Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    };
    let (directory, count_bytes, entry_bytes, value_offset) = match number(2, 2)? {
        BIG_TIFF_VERSION => (number(8, 8)?, 8, 20, 12),
        _ => (number(4, 4)?, 2, 12, 8),
    };
    let entries = number(directory, count_bytes)?.min(u16::MAX.into());
    for entry in (0..entries).map(|index| directory + count_bytes as u64 + index * entry_bytes) {
        if number(entry, 2)? == u64::from(Tag::PhotometricInterpretation.to_u16()) {
            let needs_patch = [WHITE_IS_ZERO, PALETTE].contains(&number(entry + value_offset, 2)?);
            let plain = match is_little_endian {
                true => BLACK_IS_ZERO.to_le_bytes(),
                false => BLACK_IS_ZERO.to_be_bytes(),
            };
            return Ok(needs_patch.then_some((entry + value_offset, plain)));
        }
    }
    Ok(None)
}

impl<R: Read> Read for AsGreyscale<R> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = self.file.read(buffer)?;
        let read = self.position..self.position + count as u64;
        for (at, byte) in self.patch.iter().flat_map(|&(first, bytes)| (first..).zip(bytes)) {
            if read.contains(&at) {
                buffer[(at - read.start) as usize] = byte;
            }
        }
        self.position = read.end;
        Ok(count)
    }
}

impl<R: Seek> Seek for AsGreyscale<R> {
    fn seek(&mut self, to: SeekFrom) -> Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}
