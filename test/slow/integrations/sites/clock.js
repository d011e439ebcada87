// Loaded into a site's server before its own code, so that the test can put its clock forward.
const realNow = Date.now;
let skipped = 0;

Date.now = () => realNow() + skipped;
process.on('message', ({ skip }) => {
  skipped += skip;
  process.send('skipped');
});
