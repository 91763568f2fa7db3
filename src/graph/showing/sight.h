#pragma once

#include <string>
#include <string_view>
#include <vector>

#include <absl/container/inlined_vector.h>

#include "graph/layout/digests.h"
#include "graph/showing/sources.h"

namespace kith {

// What a read's viewer may see. It needs only the viewer's own rows, which are those of the read's
// subject, so a block holds as soon as its write does. It lasts for one run of a handler.
class Sight {
 public:
  Sight(const Standpoint& at, const ReadTerms& terms);

  // False if the read has no viewer, and so sees all.
  bool screens() const { return terms_.has_viewer; }
  bool IsViewer(std::string_view user) const { return user == terms_.viewer; }

  // No more users than this are hidden.
  uint64_t most_hidden() const;
  bool Hides(std::string_view user) { return !hiding_.empty() && IsListed(user); }
  // Removes the hidden users from a sorted list, without reading a page for each.
  void DropHidden(std::vector<std::string>& users) const;
  // For an object whose owner is not hidden.
  bool Admits(const StoredObject& object, const Marks& marks);

  // The viewer's associations of one type. The read must have a viewer that is no visitor.
  Ends EndsOf(TypeNumber type) const;
  bool Contains(const Ends& ends, const ObjectName& id) {
    lookups_ += ends.is_cached() ? 0 : 1;
    return ends.Contains(id.user, id.item);
  }

  size_t lookups() const { return lookups_; }

 private:
  bool IsListed(std::string_view user);
  void DropListed(TypeNumber type, std::vector<std::string>& users) const;

  const Standpoint& at_;
  const ReadTerms& terms_;
  absl::InlinedVector<Ends, 3> hiding_;  // Those that are not empty.
  std::optional<uint64_t> audience_floor_;
  size_t lookups_ = 0;
};

}  // namespace kith
