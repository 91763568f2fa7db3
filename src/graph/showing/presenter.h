#pragma once

#include <string>
#include <string_view>

#include <absl/container/flat_hash_set.h>

#include "graph/showing/sight.h"
#include "graph/showing/sources.h"

namespace kith {

enum class Verdict { kShown, kSkipped, kUnknown };

inline Verdict VerdictOf(Existence existence) {
  if (existence == Existence::kUnknown) return Verdict::kUnknown;
  return existence == Existence::kFound ? Verdict::kShown : Verdict::kSkipped;
}

// Turns stored objects into what one read returns: it leaves out what the viewer may not see or the
// conditions exclude, chooses the fields, and adds what the read expands. It lasts for one run of a
// handler.
class Presenter {
 public:
  // What a list does with its reposts.
  enum class Reposts { kAsOthers, kIfTargetIsShown, kOnceIfTargetIsShown };

  Presenter(const Standpoint& at, const ReadTerms& terms);
  template <typename Call>
  Presenter(const Query& query, const Call& call)
      : Presenter(Standpoint::Of(query), TermsOf(call)) {}
  Presenter(const Presenter&) = delete;
  Presenter& operator=(const Presenter&) = delete;

  const Standpoint& standpoint() const { return at_; }
  const ReadTerms& terms() const { return terms_; }
  const FieldChoice& fields() const { return fields_; }
  Sources& sources() { return sources_; }
  Sight& sight() { return sight_; }

  // As Sources::FindObject, but what is hidden is not there.
  Existence Find(const ObjectName& id, StoredObject& object, const Copy* copy = nullptr);
  // Whether a list shows the object.
  Verdict Judge(const StoredObject& object, Reposts reposts);
  // Finds an object, and applies the conditions.
  Verdict JudgeById(const ObjectName& id, StoredObject& object);
  // Whether an association to this may be shown.
  Verdict JudgeFarEnd(const ObjectName& id);
  // Whether every plain object of an owner that is not hidden is shown, and exactly as it is.
  bool leaves_plain_objects() const { return leaves_plain_objects_; }

  // Appends the v1::Object to return. False if some part of it is unknown.
  bool Encode(const StoredObject& object, std::string& out);
  // The encoded `authors` of a response, for all the objects so far.
  std::string& authors() { return authors_; }

  // Whether the page should end, rather than look up more.
  bool has_read_enough() const;
  // Completes a response that has its rows, with `authors` and `remote_reads`.
  Answered Answer(std::string body) const;

 private:
  struct NamedEnds {
    std::string_view name;
    Ends ends;
  };
  using EdgeLists = absl::InlinedVector<NamedEnds, 2>;

  EdgeLists EdgeListsOf(const FieldNames& types) const;
  bool IsRepost(const StoredObject& object, const Marks& marks) const;
  bool HidesAudienceOf(const StoredObject& object) const;
  bool EncodePart(const StoredObject& object, bool is_referred, std::string& out);
  bool AddAuthor(std::string_view user, const Copy* copy);
  void AppendCounts(const StoredObject& object, std::string& out);
  void AppendEdges(const EdgeLists& lists, const ObjectName& id, uint32_t number, std::string& out);

  const Standpoint at_;
  const ReadTerms terms_;
  Sources sources_;
  Sight sight_;
  const FieldChoice fields_;
  const FieldChoice author_fields_;
  const EdgeLists viewer_edges_;
  const EdgeLists author_edges_;
  const bool leaves_plain_objects_;
  absl::flat_hash_set<std::pair<std::string, uint64_t>> reposted_;
  absl::flat_hash_set<std::string> with_author_;
  std::string authors_;
  size_t row_bytes_ = 0;  // Of the stored objects that the present Encode has taken.
};

// The error for an object that a read names, and that Presenter::Find does not find.
Status AbsenceOf(const ObjectName& id, Existence existence);

}  // namespace kith
