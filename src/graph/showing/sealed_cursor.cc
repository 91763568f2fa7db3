#include "graph/showing/sealed_cursor.h"

#include <array>
#include <memory>

#include <absl/strings/escaping.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include <optional>
#include "base/bytes.h"
#include "base/check.h"
#include "base/limits.h"

namespace kith {
namespace {

// The first byte, which is 1 in a cursor that is not sealed. The tag and the ciphertext follow.
constexpr char kSealedFormat = 2;
constexpr int kSealTagBytes = 16;
// The length would else tell that of a user's id.
constexpr size_t kSealedBlockBytes = kMaxUserIdBytes + 32;
constexpr size_t kMaxSealedCursorBytes = 8 * kKiB;

const unsigned char* Unsigned(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

// AES-SIV needs no nonce, so a cursor is the same in every run of a simulation. It sets `tag` when
// sealing. When opening, it returns nothing unless `tag` is right.
std::optional<std::string> RunCipher(bool seals, std::string_view in, std::string& tag,
                                     std::string_view scope, std::string_view cluster_id) {
  static const EVP_CIPHER* const kCipher = EVP_CIPHER_fetch(nullptr, "AES-128-SIV", nullptr);
  std::array<unsigned char, SHA256_DIGEST_LENGTH> key;
  SHA256(Unsigned(cluster_id), cluster_id.size(), key.data());
  const std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> owner(EVP_CIPHER_CTX_new(),
                                                                              EVP_CIPHER_CTX_free);
  EVP_CIPHER_CTX* const context = owner.get();
  KITH_CHECK(EVP_CipherInit_ex2(context, kCipher, key.data(), nullptr, int{seals}, nullptr) == 1);
  if (!seals) EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, kSealTagBytes, tag.data());
  std::string out(in.size(), '\0');
  auto* const to = reinterpret_cast<unsigned char*>(out.data());
  int size = 0;
  if (EVP_CipherUpdate(context, nullptr, &size, Unsigned(scope), static_cast<int>(scope.size())) !=
          1 ||
      EVP_CipherUpdate(context, to, &size, Unsigned(in), static_cast<int>(in.size())) != 1 ||
      EVP_CipherFinal_ex(context, to + size, &size) != 1) {
    return std::nullopt;
  }
  if (seals) EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, kSealTagBytes, tag.data());
  return out;
}

}  // namespace

std::string SealCursor(const Cursor& cursor, std::string_view scope, std::string_view cluster_id) {
  std::string plain;
  AppendFixed(plain, static_cast<uint64_t>(cursor.time), 8);
  AppendFixed(plain, cursor.number, 8);
  AppendVarint(plain, cursor.text.size());
  plain += cursor.text;
  plain.resize((plain.size() + kSealedBlockBytes - 1) / kSealedBlockBytes * kSealedBlockBytes);
  std::string tag(kSealTagBytes, '\0');
  const std::optional<std::string> sealed =
      RunCipher(/*seals=*/true, plain, tag, scope, cluster_id);
  KITH_CHECK(sealed.has_value());
  return absl::WebSafeBase64Escape(kSealedFormat + tag + *sealed);
}

StatusOr<Cursor> OpenCursor(std::string_view encoded, std::string_view scope,
                            std::string_view cluster_id) {
  std::string bytes;
  if (encoded.size() <= kMaxSealedCursorBytes &&
      absl::WebSafeBase64Unescape(ToAbsl(encoded), &bytes) && bytes.starts_with(kSealedFormat) &&
      bytes.size() > kSealedBlockBytes) {
    std::string_view rest = std::string_view(bytes).substr(1);
    std::string tag(TakeBytes(rest, kSealTagBytes));
    if (const auto plain = RunCipher(/*seals=*/false, rest, tag, scope, cluster_id)) {
      rest = *plain;
      return Cursor{static_cast<int64_t>(TakeFixed(rest, 8)), TakeFixed(rest, 8),
                    std::string(TakeBytes(rest, TakeVarint(rest)))};
    }
  }
  return DecodeCursor(encoded, scope);
}

}  // namespace kith
