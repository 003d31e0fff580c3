// The page loads Chart.js as a plain script. The npm package of the same version is here only for its types.
declare const Chart: typeof import('chart.js').Chart
