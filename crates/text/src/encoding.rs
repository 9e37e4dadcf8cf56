//! From the bytes that an editor saved to UTF-8 text with `\n` line ends.

use crate::LineError;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and turns CRLF and CR
/// into LF.
///
/// Bytes of a legacy code page are let through in `#` comments, where their meaning does not
/// matter. Anywhere else they are an error, because the code page cannot be known.
pub fn decode(bytes: &[u8]) -> Result<String, LineError> {
    // Without a mark, the zero bytes of the first character (ASCII, in all our formats) tell.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        [0x1F, 0x8B, ..] => Err(LineError::at("", 0, "this is a gzip file; unpack it first")),
        _ => utf8(bytes),
    }?;
    // Files joined with `cat` have marks at the start of lines; DOS editors end on Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\x1a', '\0'])
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace("\n\u{feff}", "\n");
    match text.find('\0') {
        Some(at) => Err(LineError::at(&text, at, "a zero byte: this is not text")),
        None => Ok(text),
    }
}

fn utf8(bytes: &[u8]) -> Result<String, LineError> {
    let mut text = String::with_capacity(bytes.len());
    let (mut in_string, mut in_comment) = (false, false);
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        let Some(stray) = chunk.invalid().first() else {
            break;
        };
        for byte in chunk.valid().bytes() {
            match byte {
                b'\n' | b'\r' => (in_string, in_comment) = (false, false),
                b'"' | b'\'' => in_string = !in_string,
                b'#' if !in_string => in_comment = true,
                _ => {}
            }
        }
        if !in_comment {
            return Err(damaged(&text, &format!("byte {stray:#04x} is not UTF-8")));
        }
        text.push(char::REPLACEMENT_CHARACTER);
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, LineError> {
    let (units, rest) = bytes.as_chunks();
    let characters = char::decode_utf16(units.iter().copied().map(unit));
    collect(characters.map(Result::ok), rest, "damaged UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, LineError> {
    let (units, rest) = bytes.as_chunks();
    let characters = units.iter().copied().map(unit).map(char::from_u32);
    collect(characters, rest, "damaged UTF-32")
}

fn collect(
    characters: impl Iterator<Item = Option<char>>,
    left_over: &[u8],
    fault: &str,
) -> Result<String, LineError> {
    let mut text = String::new();
    for character in characters {
        text.push(character.ok_or_else(|| damaged(&text, fault))?);
    }
    match left_over {
        [] => Ok(text),
        _ => Err(damaged(&text, fault)),
    }
}

fn damaged(before: &str, fault: &str) -> LineError {
    LineError::at(
        before,
        before.len(),
        format!("{fault}; save the file as UTF-8"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_and_line_end_reads_the_same() {
        let plain = "a = \"é𝄞\"\nb = 2\n";
        for mark in ["", "\u{feff}"] {
            for end in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", plain.replace('\n', end));
                let points = || text.chars().map(u32::from);
                let forms: [Vec<u8>; 5] = [
                    text.clone().into(),
                    text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                    points().flat_map(u32::to_le_bytes).collect(),
                    points().flat_map(u32::to_be_bytes).collect(),
                ];
                for bytes in forms {
                    assert_eq!(decode(&bytes).unwrap(), plain);
                }
            }
        }
    }

    #[test]
    fn a_code_page_is_tolerated_only_in_comments() {
        assert_eq!(decode(b"a = 1 # f\xfcr").unwrap(), "a = 1 # f\u{fffd}r");
        let error = decode(b"# f\xfcr\na = \"# f\xfcr\"").unwrap_err();
        assert_eq!(
            error.to_string(),
            "line 2: byte 0xfc is not UTF-8; save the file as UTF-8"
        );
    }

    #[test]
    fn binary_and_cut_files_are_refused() {
        assert_eq!(decode(b"ab\nc\0d").unwrap_err().line, 2);
        assert_eq!(decode(b"\xff\xfea\0\n\0b").unwrap_err().line, 2);
    }
}
