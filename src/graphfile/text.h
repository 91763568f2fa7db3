// Small questions about text that every format asks. None depends on the locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>

namespace kith::graphfile {

constexpr bool IsBlank(char c) { return c == ' ' || c == '\t'; }
constexpr bool IsDigit(char c) { return c >= '0' && c <= '9'; }
constexpr bool IsUpper(char c) { return c >= 'A' && c <= 'Z'; }
constexpr bool IsLetter(char c) { return IsUpper(c) || (c >= 'a' && c <= 'z'); }
constexpr bool IsAscii(char c) { return static_cast<uint8_t>(c) < 0x80; }

inline std::string Lower(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (IsUpper(c)) c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

inline std::string_view Trim(std::string_view text) {
  while (!text.empty() && IsBlank(text.front())) text.remove_prefix(1);
  while (!text.empty() && IsBlank(text.back())) text.remove_suffix(1);
  return text;
}

inline bool Contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

inline bool IsOneOf(std::string_view text, std::initializer_list<std::string_view> choices) {
  return std::ranges::find(choices, text) != choices.end();
}

inline bool IsDigits(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, IsDigit);
}

// Whether `part` is at least nine tenths of `whole`, which is not 0.
constexpr bool IsNearlyAll(size_t part, size_t whole) {
  return whole > 0 && part * 10 >= whole * 9;
}

// "user7" and "user12" both give "user". A number gives itself.
inline std::string_view Stem(std::string_view word) {
  const size_t last = word.find_last_not_of("0123456789");
  return last == std::string_view::npos ? word : word.substr(0, last + 1);
}

// "friends" gives "friend".
inline std::string_view Singular(std::string_view word) {
  return word.substr(0, word.size() - (word.ends_with('s') || word.ends_with('S') ? 1 : 0));
}

// Removes the first run of characters other than blanks, and returns it. Empty at the end.
inline std::string_view TakeWord(std::string_view& text) {
  while (!text.empty() && IsBlank(text.front())) text.remove_prefix(1);
  size_t size = 0;
  while (size < text.size() && !IsBlank(text[size])) ++size;
  const std::string_view word = text.substr(0, size);
  text.remove_prefix(size);
  return word;
}

// Empty unless the whole of `text` is a decimal number that fits.
template <typename Integer = uint64_t>
std::optional<Integer> ParseInteger(std::string_view text) {
  Integer value = 0;
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || stop != text.end()) return std::nullopt;
  return value;
}

// The length of the error value, such as #N/A, that a spreadsheet left at the start of `text`; or
// 0.
inline size_t SpreadsheetErrorSize(std::string_view text) {
  if (!text.starts_with('#')) return 0;
  for (const std::string_view error :
       {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}) {
    if (text.starts_with(error)) return error.size();
  }
  return 0;
}

inline bool IsSpreadsheetError(std::string_view text) {
  return !text.empty() && SpreadsheetErrorSize(text) == text.size();
}

// The rule that Markdown and database shells draw under a header.
inline bool IsRule(std::string_view line) {
  return line.find_first_not_of("-=+|:,; \t") == std::string_view::npos &&
         (Contains(line, "---") || Contains(line, "==="));
}

// Rules, and the fence around text copied from Markdown, count as comments.
inline bool IsComment(std::string_view line) {
  line = Trim(line);
  if (line.empty() || IsDigit(line.front())) return false;
  if (line.starts_with('#')) return SpreadsheetErrorSize(line) == 0;
  return line.starts_with('%') || line.starts_with("//") || line.starts_with("```") || IsRule(line);
}

// Whether a comment could also be a row whose first id begins with the mark.
inline bool MayBeRow(std::string_view comment) {
  comment = Trim(comment);
  const size_t mark = comment.starts_with("//") ? 2 : 1;
  return Contains("#%/", comment.substr(0, 1)) && comment.size() > mark &&
         !IsBlank(comment[mark]) && comment[mark] != comment[0];
}

inline bool IsBlankOrComment(std::string_view line) {
  return Trim(line).empty() || IsComment(line);
}

}  // namespace kith::graphfile
