// The tests of http-cache-tests 0.4.5 that crema is right to miss. Any other miss fails the run.

/** @typedef {{reason: string, ids: string[]}} Misses */

/** @type {Misses[]} */
export const alwaysMissed = [
  {
    reason: 'RFC 9111, section 5.1: an invalid Age is ignored',
    ids: ['age-parse-nonnumeric', 'age-parse-negative', 'age-parse-float']
  },
  {
    reason: 'RFC 9111, section 5.1: of several Age values the first counts',
    ids: ['age-parse-prefix-twoline', 'age-parse-dup-0', 'age-parse-dup-0-twoline', 'age-parse-dup-old']
  },
  {
    reason: 'wants an answer from an origin that has hung up; RFC 9111, section 5.2.2.2 wants an error',
    ids: [
      'stale-close-must-revalidate',
      'stale-close-proxy-revalidate',
      'stale-close-no-cache',
      'stale-close-s-maxage=2'
    ]
  },
  {
    reason: 'wants 304 for a response dated after If-Modified-Since, against RFC 9111, section 4.3.2',
    ids: ['conditional-lm-fresh-no-lm']
  },
  {
    reason: 'wants a response renewed by a 304 with another ETag, against RFC 9111, section 4.3.4',
    ids: ['304-etag-update-response-ETag']
  },
  {
    reason: 'wants a 206 stored whose body is shorter than its Content-Range',
    ids: [
      'partial-store-partial-reuse-partial',
      'partial-store-partial-reuse-partial-byterange',
      'partial-store-partial-reuse-partial-absent',
      'partial-store-partial-reuse-partial-suffix'
    ]
  },
  {
    reason: 'wants parts joined with no strong validator, against RFC 9111, section 3.4',
    ids: ['partial-store-partial-complete']
  }
]

/** @type {Misses[]} */
export const missedByDefault = [
  {
    reason: 'a response with Set-Cookie is stored only if its route says so',
    ids: ['headers-store-Set-Cookie', '304-etag-update-response-Set-Cookie', 'other-set-cookie']
  }
]
