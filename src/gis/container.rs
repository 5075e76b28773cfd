//! Unpacks compression and archives, within limits.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};

/// This limit is for all layers of one file together. DWD's forecast of 25 maps unpacks to 66 MB.
const MAX_UNPACKED_BYTES: usize = 512 << 20;
/// A day of five-minute maps has 288 members.
const MAX_MEMBERS: usize = 2000;
/// Compressed members of a compressed archive inside another archive make four layers.
const MAX_LAYERS: usize = 6;

const PIECE_BYTES: usize = 1 << 20;
const TAR_BLOCK: usize = 512;

type Visit<'a> = dyn FnMut(&[u8], &str) -> Result<()> + 'a;

/// Calls `visit` with each file inside `bytes` and its name. If `bytes` is not a container, it
/// calls `visit` with `bytes` itself.
///
/// Every container is read to its end, because only the end shows that it is complete.
pub fn for_each_file(bytes: &[u8], visit: &mut Visit) -> Result<()> {
    Unpacker { bytes_left: MAX_UNPACKED_BYTES, members_left: MAX_MEMBERS }.open(bytes, "", 0, visit)
}

/// Tracks how much of the limits one file has left.
struct Unpacker {
    bytes_left: usize,
    members_left: usize,
}

impl Unpacker {
    fn open(&mut self, bytes: &[u8], name: &str, layers: usize, visit: &mut Visit) -> Result<()> {
        ensure!(layers <= MAX_LAYERS, "the file is packed more than {MAX_LAYERS} layers deep");
        let inner = match bytes {
            [0x1f, 0x8b, ..] => self.inflate("gzip", flate2::bufread::MultiGzDecoder::new(bytes)),
            _ if bytes.get(257..262) == Some(b"ustar") => return self.untar(bytes, layers, visit),
            [b'B', b'Z', b'h', ..] => {
                self.inflate("bzip2", bzip2::bufread::MultiBzDecoder::new(bytes))
            }
            [b'P', b'K', 3, 4, ..] => return self.unzip(bytes, layers, visit),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                self.inflate("xz", lzma_rust2::XzReader::new(bytes, true))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] => {
                self.inflate("zstd", zstd::Decoder::with_buffer(bytes)?)
            }
            _ => return visit(bytes, name),
        }?;
        self.open(&inner, name, layers + 1, visit)
    }

    /// Unpacks in pieces, because one growing buffer could take three times the limit as it moves.
    fn inflate(&mut self, method: &str, mut stream: impl Read) -> Result<Vec<u8>> {
        let mut pieces = Vec::new();
        loop {
            let mut piece = Vec::with_capacity(PIECE_BYTES);
            let size = (stream.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut piece))
                .with_context(|| format!("the {method} data is truncated or damaged"))?;
            let Some(left) = self.bytes_left.checked_sub(size) else {
                bail!("the file unpacks to more than {} MiB", MAX_UNPACKED_BYTES >> 20);
            };
            self.bytes_left = left;
            pieces.push(piece);
            if size < PIECE_BYTES {
                break;
            }
        }
        let mut whole = Vec::with_capacity(pieces.iter().map(Vec::len).sum());
        for mut piece in pieces {
            whole.append(&mut piece);
        }
        Ok(whole)
    }

    fn count_member(&mut self) -> Result<()> {
        ensure!(self.members_left > 0, "the archive has more than {MAX_MEMBERS} members");
        self.members_left -= 1;
        Ok(())
    }

    fn open_member(
        &mut self,
        bytes: &[u8],
        name: &str,
        layers: usize,
        visit: &mut Visit,
    ) -> Result<()> {
        self.open(bytes, name, layers + 1, visit)
            .with_context(|| format!("archive member {name:?}"))
    }

    fn unzip(&mut self, bytes: &[u8], layers: usize, visit: &mut Visit) -> Result<()> {
        let mut archive = zip::ZipArchive::new(Cursor::new(bytes))
            .context("the zip archive is truncated or damaged")?;
        for index in 0..archive.len() {
            self.count_member()?;
            let member = archive
                .by_index(index)
                .context("a member of the zip archive cannot be read; unpack it first")?;
            if member.is_file() {
                let name = String::from_utf8_lossy(member.name_raw()).into_owned();
                let unpacked = self.inflate("zip", member)?;
                self.open_member(&unpacked, &name, layers, visit)?;
            }
        }
        Ok(())
    }

    fn untar(&mut self, bytes: &[u8], layers: usize, visit: &mut Visit) -> Result<()> {
        const DAMAGED: &str = "the tar archive is truncated or damaged";
        let mut end = 0;
        for entry in tar::Archive::new(bytes).entries().context(DAMAGED)? {
            let entry = entry.context(DAMAGED)?;
            self.count_member()?;
            let start = usize::try_from(entry.raw_file_position())?;
            let size = usize::try_from(entry.size())?;
            let member = bytes.get(start..start.saturating_add(size)).context(DAMAGED)?;
            end = (start + size).next_multiple_of(TAR_BLOCK);
            if entry.header().entry_type().is_file() {
                let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
                self.open_member(member, &name, layers, visit)?;
            }
        }
        // The library mistakes a truncation between members, or a zeroed header, for the end.
        let trailer = bytes.get(end..).unwrap_or_default();
        ensure!(
            trailer.len() >= 2 * TAR_BLOCK
                && trailer.len().is_multiple_of(TAR_BLOCK)
                && trailer.iter().all(|&byte| byte == 0),
            "{DAMAGED}: it lacks its end marker"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gzip, tar};

    #[test]
    fn the_limits_count_all_layers_and_members_together() {
        let member = gzip(&[7; 1000]);
        let archive = tar(&[&member, &member, &member]);
        let open = |bytes_left, members_left| {
            Unpacker { bytes_left, members_left }.open(&archive, "", 0, &mut |_, _| Ok(()))
        };
        open(3000, 3).unwrap();
        assert!(format!("{:#}", open(2999, 3).unwrap_err()).contains("unpacks to more than"));
        assert!(format!("{:#}", open(3000, 2).unwrap_err()).contains("members"));
    }

    #[test]
    fn endless_nesting_is_refused() {
        let nested = |layers| (0..layers).fold(vec![7], |inner, _| gzip(&inner));
        for_each_file(&nested(MAX_LAYERS), &mut |_, _| Ok(())).unwrap();
        let error = for_each_file(&nested(MAX_LAYERS + 1), &mut |_, _| Ok(())).unwrap_err();
        assert!(error.to_string().contains("layers deep"));
    }
}
